# What one array heard in the `duration` seconds that end at header.stamp.
# Directions point at the source, in header.frame_id, the array's own frame. Angles are radians.
std_msgs/Header header
float32 duration

# What the array's shape hides. MIRROR: the two sides of the plane normal to `axis` sound alike.
# CONE: only the angle to `axis` is known.
uint8 AMBIGUITY_NONE=0
uint8 AMBIGUITY_MIRROR=1
uint8 AMBIGUITY_CONE=2
uint8 ambiguity
float32[3] axis

# One entry per candidate, the strongest first.
float32[] azimuth
float32[] elevation
# The chance, 0 to 1, that the candidate points at a source.
float32[] strength
# Standard deviations, as arcs on the sphere: around `axis`, and towards it.
float32[] sigma_around
float32[] sigma_towards
# Hz for narrowband candidates; otherwise empty.
float32[] frequency
# Metres, from estimators that search the near field; otherwise empty.
float32[] range

# A map of sound over directions as real spherical harmonics (ACN, N3D); otherwise empty.
float32[] harmonics

# 0 for one plane wave, 1 for a diffuse field or silence.
float32 diffuseness
# The chance that there is sound above the noise floor.
float32 activity
# Mean power and noise floor, in dB relative to full scale.
float32 level_db
float32 noise_db

# One entry per microphone.
uint8 CHANNEL_OK=0
uint8 CHANNEL_DEAD=1
uint8 CHANNEL_NOISE=2
uint8 CHANNEL_CLIPPED=3
uint8 CHANNEL_NOT_FINITE=4
uint8[] channel_state
