# What is heard from the track with this id.
uint32 id
# The probability that it is a human voice, from its sound so far. NaN where no detector is installed.
float32 voice
# The mean power of its extracted sound in this block, relative to full scale.
float32 level_db
# Whether it speaks now. Without a detector: whether it sounds.
bool speaking
