"""MuJoCo robots: from an XML file, from a Gymnasium `MujocoEnv`, or from dm_control."""
