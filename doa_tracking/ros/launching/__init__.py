"""What the files in launch/ are made of. All but `topics` and `params_file` need `launch_ros`."""
