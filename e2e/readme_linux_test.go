package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

// The players stand in for programs that want a screen. Each leaves the frames
// that it decoded in a file of its own.
var players = map[string]string{
	"ffplay": `ffmpeg -v error -i "$1" -map 0:v -f framemd5 "played.$$"`,
	"vlc":    `[ "$1" = --ts-csa-ck ] && descrambler --cw "$2" -i "$3" | ffplay -`,
}

var (
	shellBlock  = regexp.MustCompile("(?s)```sh\n(.*?)```")
	needsAClone = regexp.MustCompile(`^(make\b|go |git )`)
	usesAPlayer = regexp.MustCompile(`\b(ffplay|vlc) `)
)

func TestREADME(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "ffmpeg")
	root, dir, bin := testenv.Root(t), t.TempDir(), t.TempDir()
	if err := os.Symlink(filepath.Join(root, "samples"), filepath.Join(dir, "samples")); err != nil {
		t.Fatal(err)
	}
	for name, script := range players {
		if err := os.WriteFile(filepath.Join(bin, name), []byte("#!/bin/sh\n"+script+"\n"), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	play := func(line string) (recordings []string) {
		shell := command(t, "bash", "-o", "pipefail", "-c", line)
		shell.Dir, shell.Env = dir, append(os.Environ(), "PATH="+bin+":"+testenv.Commands(t)+":"+os.Getenv("PATH"))
		shell.succeeds()
		files, _ := filepath.Glob(filepath.Join(dir, "played.*")) // the pattern is valid
		for _, file := range files {
			recordings = append(recordings, string(readFile(t, file)))
			os.Remove(file)
		}
		return recordings
	}

	want, played := play("ffplay samples/clip.ts")[0], 0
	for _, block := range shellBlock.FindAllStringSubmatch(string(readFile(t, filepath.Join(root, "README.md"))), -1) {
		for line := range strings.Lines(strings.ReplaceAll(block[1], "\\\n", "")) {
			if needsAClone.MatchString(line) {
				continue
			}
			if got := play(line); usesAPlayer.MatchString(line) {
				if played++; len(got) != 1 || got[0] != want {
					t.Errorf("%q does not play the frames of the clip", line)
				}
			}
		}
	}
	if played == 0 {
		t.Error("no command of the README plays anything")
	}
}
