# All confirmed tracks at header.stamp, in the rig's world frame.
std_msgs/Header header
Track[] tracks
