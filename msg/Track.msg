# One confirmed source, in the frame of the TrackArray. A source that returns where one fell
# silent gets that one's id again: see "Ids" in docs/default_method.md.
uint32 id
# False while the track coasts through a pause.
bool active
# The probability that the source exists. With a tracker that has no such model, a confidence from 0 to 1.
float32 existence

# If false, the track is a direction only, and the positions in `pose` and `twist` are NaN.
bool range_known
geometry_msgs/PoseWithCovariance pose
geometry_msgs/TwistWithCovariance twist

# The unit vector towards the source, in the world's axes, from the array that stands at `origin`.
string array
geometry_msgs/Point origin
geometry_msgs/Vector3 direction
# Radians.
float32 direction_sigma
