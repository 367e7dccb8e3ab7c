# Every track that is listened to, for the block of sound that starts at header.stamp.
std_msgs/Header header
Sound[] sounds
# The id of the track that talker/audio carries, or NOBODY.
int64 NOBODY=-1
int64 speaker
