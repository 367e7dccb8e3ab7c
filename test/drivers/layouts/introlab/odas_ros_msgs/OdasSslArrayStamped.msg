std_msgs/Header header
OdasSsl[] sources
