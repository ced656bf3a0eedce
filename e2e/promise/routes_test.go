package promise

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A description is what a program may rely on in an OpenAPI document.
type description struct {
	Paths map[string]map[string]struct {
		OperationID string
		Security    []map[string][]string
		Parameters  []struct {
			Name, In string
			Required bool
			Schema   schema
		}
		RequestBody payload
		Responses   map[string]payload
	}
	Components struct{ Schemas map[string]schema }
}

type payload struct {
	Required bool
	Content  map[string]struct{ Schema schema }
}

type schema struct {
	Ref           string          `json:"$ref"`
	Type, Default json.RawMessage // the type may be a list
	Maximum       float64
	MaxItems      int
	Enum          []string
	Required      []string
	Items         *schema
	Properties    map[string]schema
}

// lines has one for each field and for each value that is listed. Names of schemas are left out, and may change.
func (d *description) lines(place string, s schema, required bool) []string {
	if s.Ref != "" {
		s = d.Components.Schemas[path.Base(s.Ref)]
	}
	line := place + " " + strings.NewReplacer(`"`, "", "[", "", "]", "").Replace(string(s.Type))
	if required {
		line += " required"
	}
	if s.Default != nil {
		line += " default " + string(s.Default)
	}
	if most := max(int(s.Maximum), s.MaxItems); most > 0 {
		line += fmt.Sprint(" up to ", most)
	}
	lines := []string{line}
	for _, value := range s.Enum {
		lines = append(lines, place+" may be "+value)
	}
	if s.Items != nil {
		lines = append(lines, d.lines(place+"[]", *s.Items, false)...)
	}
	for name, field := range s.Properties {
		lines = append(lines, d.lines(place+"."+name, field, slices.Contains(s.Required, name))...)
	}
	return lines
}

func TestRoutes(t *testing.T) {
	t.Parallel()
	d := newSite(t).description()
	var lines []string
	for route, methods := range d.Paths {
		for method, o := range methods {
			lines = append(lines, fmt.Sprint(o.OperationID, ": ", strings.ToUpper(method), " ", route, " as ", o.Security[0]["token"][0]))
			for _, p := range o.Parameters {
				lines = append(lines, d.lines(o.OperationID+": "+p.In+" "+p.Name, p.Schema, p.Required)...)
			}
			for _, body := range o.RequestBody.Content {
				lines = append(lines, d.lines(o.OperationID+": body", body.Schema, o.RequestBody.Required)...)
			}
			for status, response := range o.Responses {
				for kind, body := range response.Content {
					place := o.OperationID + ": " + status
					if status == "default" {
						place = kind // the same for every route
					}
					lines = append(lines, d.lines(place, body.Schema, false)...)
				}
			}
		}
	}
	checkList(t, "routes.txt", lines)
}

var consoleAt = regexp.MustCompile(`address=(http\S+)\)`)

func (s site) description() *description {
	s.t.Helper()
	cmd := exec.CommandContext(s.t.Context(), filepath.Join(s.bin, "casctl"), strings.Fields("serve --listen 0"+onHeadend)...)
	cmd.Dir = s.dir
	messages := bufio.NewReader(must(cmd.StderrPipe()))
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }() // how it ends is not what is pinned here
	first := must(messages.ReadString('\n'))
	address := consoleAt.FindStringSubmatch(first)
	if address == nil {
		s.t.Fatalf("casctl serve says %s", first)
	}
	response := must(http.Get(address[1] + "/openapi.json"))
	defer response.Body.Close()
	d := new(description)
	if err := json.NewDecoder(response.Body).Decode(d); err != nil {
		s.t.Fatal(err)
	}
	return d
}
