package throughput

import (
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestReportHasAFigureForEachAlgorithmAndDirection(t *testing.T) {
	var out strings.Builder
	if err := Report(&out, time.Millisecond); err != nil {
		t.Fatal(err)
	}
	rows := regexp.MustCompile(`(?m)^(csa|cissa|idsa) +\d+\.\d\d +\d+\.\d\d$`)
	if len(rows.FindAllString(out.String(), -1)) != 3 {
		t.Errorf("want three rows of figures, got\n%s", out.String())
	}
}
