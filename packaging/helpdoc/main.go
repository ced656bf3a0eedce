// Helpdoc writes a command's manual page and shell completions from the
// command's own --help, so that they cannot go stale.
//
//	helpdoc COMMAND SHARE-FOLDER
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func main() {
	err := errors.New("usage: helpdoc COMMAND SHARE-FOLDER")
	if len(os.Args) == 3 {
		err = generate(os.Args[1], os.Args[2])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "helpdoc:", err)
		os.Exit(1)
	}
}

// A program is the path of a built command.
type program string

func (p program) output(args ...string) (string, error) {
	out, err := exec.Command(string(p), args...).Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", p, strings.Join(args, " "), err)
	}
	return strings.ReplaceAll(string(out), "\r\n", "\n"), nil
}

// helps returns the help of a command, followed by those of all below it.
func (p program) helps(words ...string) ([]help, error) {
	text, err := p.output(append(words, "--help")...)
	if err != nil {
		return nil, err
	}
	all := []help{parseHelp(words, text)}
	for _, member := range all[0].members() {
		// The commands that cobra adds explain themselves.
		if member == "help" || member == "completion" {
			continue
		}
		below, err := p.helps(append(words[:len(words):len(words)], member)...)
		if err != nil {
			return nil, err
		}
		all = append(all, below...)
	}
	return all, nil
}

func generate(path, share string) error {
	p, name := program(path), filepath.Base(path)
	helps, err := p.helps()
	if err != nil {
		return err
	}
	version, err := p.output("--version")
	if err != nil {
		return err
	}
	files := map[string]string{"man/man1/" + name + ".1": manual(name, version, helps)}
	for _, sh := range shells {
		script := sh.script(name, helps[0].flags())
		// A command with others below it is cobra's, which completes them itself.
		if len(helps) > 1 {
			if script, err = p.output("completion", sh.name); err != nil {
				return err
			}
		}
		files[fmt.Sprintf(sh.file, name)] = script
	}
	for file, text := range files {
		file = filepath.Join(share, file)
		if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(file, []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
}
