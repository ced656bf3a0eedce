package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/keyladder/keyladder/internal/testkit/testenv"
)

func generated(t *testing.T, name string) (share string, command program) {
	t.Helper()
	share, path := t.TempDir(), filepath.Join(testenv.Commands(t), name)
	if err := generate(path, share); err != nil {
		t.Fatal(err)
	}
	return share, program(path)
}

func run(t *testing.T, tool string, args ...string) string {
	t.Helper()
	cmd := exec.Command(testenv.Program(t, tool), args...)
	cmd.Env = append(os.Environ(), "HOME="+t.TempDir())
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", tool, err, out)
	}
	return string(out)
}

func TestManualPagesHoldEveryFlag(t *testing.T) {
	for name, words := range map[string][]string{"scrambler": nil, "descrambler": nil, "casctl": {"chip", "serve"}} {
		share, command := generated(t, name)
		file := filepath.Join(share, "man", "man1", name+".1")
		run(t, "mandoc", "-T", "lint", "-W", "error", file)
		overstrike := regexp.MustCompile(".\b")
		page := overstrike.ReplaceAllString(run(t, "mandoc", "-T", "ascii", file), "")

		help, err := command.output(append(words, "--help")...)
		if err != nil {
			t.Fatal(err)
		}
		for _, want := range append(regexp.MustCompile(`--[a-z-]+`).FindAllString(help, -1), "SYNOPSIS", "EXAMPLES") {
			if !strings.Contains(page, want) {
				t.Errorf("the page of %s lacks %s", name, want)
			}
		}
	}
}

func TestCompletions(t *testing.T) {
	share, _ := generated(t, "scrambler")
	const algorithms = "csa csa48"
	for _, c := range []struct{ shell, file, script, want string }{
		{"bash", "bash-completion/completions/scrambler", `source "$0"; _scrambler scrambler --cry scrambler; echo "${COMPREPLY[@]}"`, "--crypto-period"},
		{"bash", "bash-completion/completions/scrambler", `source "$0"; _scrambler scrambler cs --algorithm; echo "${COMPREPLY[@]}"`, algorithms},
		{"fish", "fish/vendor_completions.d/scrambler.fish", `source $argv[1]; complete -C 'scrambler --algorithm csa' | cut -f1`, algorithms},
		// Zsh completes only on a terminal, so this checks the quoting of what it is given.
		{"zsh", "zsh/site-functions/_scrambler", `_arguments() { print -l -- "${(@M)@:#*--algorithm\[*}" }; source "$0"`, ":NAME:(csa csa48 cissa idsa)"},
	} {
		t.Run(c.shell, func(t *testing.T) {
			got := strings.Join(strings.Fields(run(t, c.shell, "-c", c.script, filepath.Join(share, c.file))), " ")
			if !strings.HasSuffix(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}
