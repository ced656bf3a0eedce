package scoring

import "math"

// guesses are the numbers of colluders that a score is kept for, since the true one is unknown.
var guesses = [...]float64{1.25, 2, 4, 8, 16, 32}

// A Score is the log-likelihood ratio that a group is guilty, under each guess.
//
// For an innocent group the mean of exp(step) is 1 whatever the pirate does, so
// exp(Total) is a martingale. By Ville's inequality it ever reaches a with a
// chance of at most 1/a.
type Score [len(guesses)]float64

// Total is the logarithm of the mean likelihood ratio.
func (s *Score) Total() float64 {
	highest := s.highest()
	var sum float64
	for _, part := range s {
		sum += math.Exp(part - highest)
	}
	return highest + math.Log(sum/float64(len(s)))
}

func (s *Score) highest() float64 { return max(s[0], s[1], s[2], s[3], s[4], s[5]) }

// reaches spares nearly all groups the work of Total.
func (s *Score) reaches(threshold float64) bool {
	return s.highest() >= threshold && s.Total() >= threshold
}

func (s *Score) add(step *Score) {
	for i := range s {
		s[i] += step[i]
	}
}

// stepsFor returns what a round adds for a group that held the leaked variant and for one that did not.
func stepsFor(bias float64, leaked int) (match, mismatch Score) {
	chance := bias
	if leaked == 0 {
		chance = 1 - bias
	}
	for i, k := range guesses {
		match[i], mismatch[i] = math.Log1p((1-chance)/(k*chance)), math.Log1p(-1/k)
	}
	return match, mismatch
}
