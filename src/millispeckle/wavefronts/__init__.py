"""From the sensor's record, and other maps across the pupil, however they were saved, to the pupil's grid."""
