package main

import (
	"fmt"
	"strings"
)

var shells = []struct {
	name, file string
	script     func(command string, flags []flag) string
}{
	{"bash", "bash-completion/completions/%s", bash},
	{"zsh", "zsh/site-functions/_%s", zsh},
	{"fish", "fish/vendor_completions.d/%s.fish", fish},
}

func bash(command string, flags []flag) string {
	var cases strings.Builder
	var names []string
	for _, f := range flags {
		names = append(names, "--"+f.long)
		action := ":"
		switch {
		case f.value == "":
			continue
		case f.choices() != "":
			action = fmt.Sprintf(`COMPREPLY=($(compgen -W '%s' -- "$2"))`, f.choices())
		case f.takesFolder():
			action = "compopt -o dirnames"
		case f.takesFile():
			action = "compopt -o default"
		}
		fmt.Fprintf(&cases, "\t%s) %s ;;\n", strings.Join(f.spellings(), " | "), action)
	}
	return fmt.Sprintf(`_%[1]s() {
	case $3 in
%[2]s	*) COMPREPLY=($(compgen -W '%[3]s' -- "$2")) ;;
	esac
}
complete -F _%[1]s %[1]s
`, command, &cases, strings.Join(names, " "))
}

func zsh(command string, flags []flag) string {
	escapes := strings.NewReplacer(`\`, `\\`, "'", `'\''`, "[", `\[`, "]", `\]`)
	script := "#compdef " + command + "\n\n_arguments"
	for _, f := range flags {
		argument := ":" + strings.ReplaceAll(f.value, ":", `\:`) + ":"
		switch {
		case f.value == "":
			argument = ""
		case f.choices() != "":
			argument += "(" + f.choices() + ")"
		case f.takesFolder():
			argument += "_files -/"
		case f.takesFile():
			argument += "_files"
		}
		for _, spelling := range f.spellings() {
			script += fmt.Sprintf(" \\\n\t'*%s[%s]%s'", spelling, escapes.Replace(f.text), argument)
		}
	}
	return script + "\n"
}

func fish(command string, flags []flag) string {
	escapes := strings.NewReplacer(`\`, `\\`, "'", `\'`)
	script := "complete -c " + command + " -f\n"
	for _, f := range flags {
		script += fmt.Sprintf("complete -c %s -l %s -d '%s'", command, f.long, escapes.Replace(f.text))
		if f.short != "" {
			script += " -s " + f.short
		}
		switch {
		case f.value == "":
		case f.choices() != "":
			script += " -x -a '" + f.choices() + "'"
		case f.takesFolder():
			script += " -x -a '(__fish_complete_directories)'"
		case f.takesFile():
			script += " -r -F"
		default:
			script += " -x"
		}
		script += "\n"
	}
	return script
}
