package promise

import (
	"bufio"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

var (
	servedAt   = regexp.MustCompile(`serving /metrics.*address=([\d.:]+)`)
	metricType = regexp.MustCompile(`(?m)^# TYPE (keyladder_\w+ \w+)$`)
	sample     = regexp.MustCompile(`(?m)^(keyladder_\w+)(\{.*\})? `)
	labelValue = regexp.MustCompile(`="(\\.|[^"\\])*"`)
)

func TestMetrics(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	var lines []string
	for command, input := range map[string]string{
		"scrambler" + onHeadend:         "clear.ts",
		"descrambler --decoder decoder": "csa.ts",
	} {
		page, program := s.metrics(command, s.file(input)), strings.Fields(command)[0]
		for _, m := range metricType.FindAllStringSubmatch(page, -1) {
			lines = append(lines, program+" "+m[1])
		}
		for _, m := range sample.FindAllStringSubmatch(page, -1) {
			if labels := m[2]; labels != "" {
				lines = append(lines, program+" "+m[1]+labelValue.ReplaceAllString(labels, ""))
			}
		}
	}
	checkList(t, "metrics.txt", lines)
}

// metrics returns the page of a command that has met the services of a stream, and waits for more.
func (s site) metrics(line string, stream []byte) string {
	s.t.Helper()
	words := strings.Fields(line + " --metrics 127.0.0.1:0")
	cmd := exec.CommandContext(s.t.Context(), filepath.Join(s.bin, words[0]), words[1:]...)
	cmd.Dir = s.dir
	input, messages := must(cmd.StdinPipe()), bufio.NewScanner(must(cmd.StderrPipe()))
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	defer func() {
		input.Close()
		_ = cmd.Wait() // how it ends is not what is pinned here
	}()
	var address []string
	for address == nil {
		if !messages.Scan() {
			s.t.Fatalf("%s serves no metrics", line)
		}
		address = servedAt.FindStringSubmatch(messages.Text())
	}
	must(input.Write(stream))
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		response := must(http.Get("http://" + address[1] + "/metrics"))
		page := string(must(io.ReadAll(response.Body)))
		response.Body.Close()
		if strings.Contains(page, "keyladder_service_info") {
			return page
		}
	}
	s.t.Fatalf("%s shows no service", line)
	return ""
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
