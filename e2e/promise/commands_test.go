package promise

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	flagLine    = regexp.MustCompile(`(?m)^ +(-\w, )?(--[\w-]+)( \S+)?  +.*?( \(default [^)]+\))?$`)
	commandList = regexp.MustCompile(`Available Commands:\n((?: .*\n)+)`)
)

func TestCommandsAndFlags(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var lines []string
	for commands := []string{"scrambler", "descrambler", "casctl"}; len(commands) > 0; commands = commands[1:] {
		command := commands[0]
		help := s.run(0, command+" --help")
		lines = append(lines, command)
		for _, m := range flagLine.FindAllStringSubmatch(help, -1) {
			short, long, value, preset := strings.TrimSuffix(m[1], ", "), m[2], m[3], m[4]
			if value != "" {
				value = " VALUE"
			}
			lines = append(lines, command+" "+long+value+preset)
			if short != "" {
				lines = append(lines, command+" "+short+" is "+long)
			}
		}
		// What lies below completion and help is cobra's own.
		if m := commandList.FindStringSubmatch(help); m != nil && command != "casctl completion" {
			for line := range strings.Lines(m[1]) {
				commands = append(commands, command+" "+strings.Fields(line)[0])
			}
		}
	}
	checkList(t, "commands.txt", lines)
}

func TestJSONFields(t *testing.T) {
	t.Parallel()
	var lines []string
	list := func(s site, listings map[string]string) {
		for listing, arguments := range listings {
			var value any
			if err := json.Unmarshal([]byte(s.run(0, "casctl "+listing+" --json"+arguments)), &value); err != nil {
				t.Fatal(listing, err)
			}
			lines = appendFields(lines, "casctl "+listing+" $", value)
		}
	}
	list(newSite(t), map[string]string{
		"authority status": onAuthority, "authority list": onAuthority,
		"headend status": onHeadend, "package list": onHeadend, "card list": onHeadend,
		"inspect": " csa.ts --decoder decoder",
	})
	s := siteOf(t, "v2")
	if err := os.WriteFile(filepath.Join(s.dir, "export.csv"), []byte(s.chip("spare")+",news\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	key := " " + strings.Repeat("01", 16)
	list(s, map[string]string{
		"card list": onHeadend, "card show": " " + s.chip("decoder") + onHeadend, "log": onHeadend, "report": onHeadend,
		"token list": onHeadend, "trace status": onHeadend, "sync": " --csv export.csv --dry-run --force" + onHeadend,
		"inspect": " biss-ca.ts", "drill": " --decoders 1", "symmetric compute": " --cipher aes --k3" + key + " --k2" + key + " --k1" + key + " --cw" + key,
	})
	checkList(t, "json.txt", lines)
}

// appendFields gives each leaf its path, as JSONPath spells it, and its type.
func appendFields(lines []string, path string, value any) []string {
	switch value := value.(type) {
	case map[string]any:
		for name, field := range value {
			lines = appendFields(lines, path+"."+name, field)
		}
	case []any:
		lines = append(lines, path+" array")
		for _, item := range value {
			lines = appendFields(lines, path+"[*]", item)
		}
	case float64:
		lines = append(lines, path+" number")
	default:
		lines = append(lines, fmt.Sprintf("%s %T", path, value))
	}
	return lines
}
