"""What the files in launch/ are made of. All but `topics` need `launch` and `launch_ros`."""
