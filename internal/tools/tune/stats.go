package tune

import "math"

// An Interval is a mean and half the width of its 95% confidence interval.
type Interval struct {
	Mean   float64 `json:"mean"`
	Margin float64 `json:"margin"`
}

// A Change is a difference in a cost, in percent.
type Change struct {
	Interval
	Verdict Verdict `json:"verdict"`
}

// A Verdict says on which side of zero the interval of a Change lies.
type Verdict string

// The verdicts.
const (
	Better Verdict = "better"
	Worse  Verdict = "worse"
	Noise  Verdict = "noise" // it holds zero
)

func mean(values []float64) (sum float64) {
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}

// percents returns the paired differences, in percent of the base's mean.
func percents(got, base []float64) []float64 {
	out, scale := make([]float64, len(got)), mean(base)
	for i := range out {
		if scale > 0 { // a coarse clock may have seen no time pass
			out[i] = 100 * (got[i] - base[i]) / scale
		}
	}
	return out
}

// estimate returns Student's interval for the mean of two or more values. It is
// widened by Bonferroni's rule, so that a family of so many hold all at once:
// among sixteen plain intervals, one would as a rule show a difference that is
// not there.
func estimate(values []float64, family int) Interval {
	n, m, squares := float64(len(values)), mean(values), 0.0
	for _, v := range values {
		squares += (v - m) * (v - m)
	}
	return Interval{m, studentT(len(values)-1, 1-0.05/float64(family)) * math.Sqrt(squares/(n-1)/n)}
}

func change(differences []float64, family int) Change {
	c := Change{estimate(differences, family), Noise}
	if c.Mean+c.Margin < 0 {
		c.Verdict = Better
	} else if c.Mean-c.Margin > 0 {
		c.Verdict = Worse
	}
	return c
}

// studentT returns the t for which Student's distribution has the given mass
// between -t and t. With t = √df·tan θ, that mass is a finite series in θ
// (Abramowitz and Stegun, 26.7.3 and 26.7.4), which is solved by bisection.
func studentT(df int, mass float64) float64 {
	low, high := 0.0, math.Pi/2
	for range 60 {
		theta := (low + high) / 2
		sin, cos := math.Sincos(theta)
		sum, term := 0.0, math.Pow(cos, float64(df%2))
		for power := df % 2; power <= df-2; power += 2 {
			sum, term = sum+term, term*cos*cos*float64(power+1)/float64(power+2)
		}
		within := sin * sum
		if df%2 == 1 {
			within = (theta + within) * 2 / math.Pi
		}
		if within < mass {
			low = theta
		} else {
			high = theta
		}
	}
	return math.Sqrt(float64(df)) * math.Tan(low)
}
