#!/bin/sh
# Makes a folder of stored files with the commands on the PATH: make.sh DIR
# v1 was made so and is never made again; a new format gets a folder of its own.
# Its keys are public, and good for tests only.
set -eu
clip=$(cd "$(dirname "$0")/../../../samples" && pwd)/clip.ts
mkdir "$1"
cd "$1"
authority() { casctl authority "$@" --authority authority; }
headend() { casctl "$@" --headend headend; }

decoder=$(casctl chip new decoder)
hybrid=$(casctl chip new hybrid --kind hybrid)
spare=$(casctl chip new spare)
stranger=$(casctl chip new stranger)
lost=$(casctl chip new lost)
authority init
authority certify ./*/chip.pub
authority revoke "$lost"
authority publish -o chips.bundle

headend headend init --trust authority/authority.pub
headend headend import chips.bundle
headend package add all
headend package add news --service 1
headend card issue "$decoder" --decoder decoder
headend card issue "$stranger" --decoder stranger
headend headend rekey # so that the cards are of two generations
headend card issue "$hybrid" --decoder hybrid
headend card issue "$spare" --out .
mv "$spare.card" spare.card
for chip in "$decoder" "$spare" "$stranger"; do headend entitle "$chip" all; done
headend entitle "$hybrid" news
headend unentitle "$stranger" all

head -c $((200 * 188)) "$clip" >clear.ts
for algorithm in csa csa48 cissa idsa; do
	scrambler --headend headend --algorithm $algorithm --crypto-period 1s --emm-bitrate 20000 -i clear.ts -o $algorithm.ts
done
for folder in decoder hybrid; do descrambler --decoder $folder -i csa.ts -o /dev/null; done
# The last program to close a store has emptied its log.
rm -r lost ./*/*.db-shm ./*/*.db-wal
