# A block of audio. header.stamp is the time of its first sample.
std_msgs/Header header
uint32 sample_rate
uint16 channel_count
# Interleaved, with full scale at 1.
float32[] samples
