#!/bin/sh
# Makes clip.ts: 12 s of ffmpeg's test picture and a tone, as one DVB service.
set -eu
ffmpeg -hide_banner -loglevel error -y \
	-f lavfi -i testsrc=size=320x180:rate=25:duration=12 \
	-f lavfi -i sine=frequency=440:sample_rate=48000:duration=12 \
	-c:v libx264 -pix_fmt yuv420p -crf 28 -g 25 -threads 1 -c:a mp2 -b:a 32k \
	-mpegts_service_id 1 -metadata service_name='Test Card' -metadata service_provider=Keyladder \
	-pcr_period 40 -fflags +bitexact -f mpegts "$(dirname "$0")/clip.ts"
cp "$(dirname "$0")/clip.ts" "$(dirname "$0")/../cmd/casctl/internal/clip/"
