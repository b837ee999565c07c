"""The samples of all formats."""

import array_file_samples
import mesh_file_samples
import text_file_samples

TEXT_SAMPLES = mesh_file_samples.TEXT_SAMPLES | text_file_samples.TEXT_SAMPLES
SAMPLES = mesh_file_samples.SAMPLES | text_file_samples.SAMPLES | array_file_samples.SAMPLES
