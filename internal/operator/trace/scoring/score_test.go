package scoring

import (
	"math"
	"testing"
)

func TestWorkedCard(t *testing.T) {
	var score Score
	for _, round := range []struct {
		bias          float64
		held, leaked  int
		ofFour, inAll float64
	}{{0.25, 1, 1, 0.559616, 0.633596}, {0.5, 0, 1, 0.271934, 0.098106}, {0.9, 0, 0, 1.450589, 1.315977}, {0.1, 0, 0, 1.477988, 1.361776}} {
		step, mismatch := stepsFor(round.bias, round.leaked)
		if round.held != round.leaked {
			step = mismatch
		}
		if score.add(&step); math.Abs(score[2]-round.ofFour) > 1e-6 || math.Abs(score.Total()-round.inAll) > 1e-6 {
			t.Errorf("%+v gives %v and %v", round, score[2], score.Total())
		}
	}
}
