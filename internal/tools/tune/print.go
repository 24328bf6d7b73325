package tune

import (
	"fmt"
	"strings"

	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// Text returns the result of a run with the options o, for a person.
func (r *Result) Text(o Options) string {
	w := new(strings.Builder)
	sampled := ""
	if r.Sampled {
		sampled = " (a sample)"
	}
	fmt.Fprintf(w, "%d revoked, %d good%s, seed %d. Each ± is a 95%% confidence interval.\n", r.Revoked, r.Good, sampled, r.Seed)
	if r.Hashes != nil {
		const columns = "%-12s %16s %26s %18s %26s"
		fmt.Fprintf(w, "\nHashes, over %d runs:\n"+columns+"\n", r.Hashes.Runs, "hash", "bytes", "against sha256", "build, CPU ms", "against sha256")
		for _, row := range r.Hashes.Rows {
			fmt.Fprintln(w, strings.TrimSpace(fmt.Sprintf(columns, row.Hash, fmt.Sprintf("%.0f ± %.0f", row.Bytes.Mean, row.Bytes.Margin), changeText(row.Size),
				fmt.Sprintf("%.1f ± %.1f", 1000*row.Seconds.Mean, 1000*row.Seconds.Margin), changeText(row.Time))))
		}
	} else if len(o.Compare) > 0 {
		fmt.Fprintln(w, "\nThe hashes were not compared: the budget did not allow two runs.")
	}
	if r.Search != nil {
		fmt.Fprintf(w, "\nSearch, with weights of %g for size, %g for hashes and %g for time:\n", r.Weights.Size, r.Weights.Hashes, r.Weights.Time)
		for i, score := range r.Search.Scores {
			fmt.Fprintf(w, "pass %d scores %+.3f%% in its trials\n", i+1, score)
		}
		if r.Search.Best == 0 {
			fmt.Fprintln(w, "It found nothing better than the default rates.")
		}
	}
	fmt.Fprintf(w, "\n%s\n", r.Parameters.Marshal())
	if j := r.Judgement; j != nil {
		fmt.Fprintf(w, "Against the default, over %d pairs of builds with fresh salts:\n", j.Runs)
		fmt.Fprintf(w, "size   %28s\nhashes %28s\ntime   %28s\nscore  %28s\n\n", changeText(&j.Size), changeText(&j.Hashes), changeText(&j.Time), changeText(&j.Score))
	}
	fmt.Fprintln(w, r.advice())
	if r.OutOfTime {
		fmt.Fprintln(w, "The budget ran out, and this is the best so far: see --budget and --sample.")
	}
	return w.String()
}

func (r *Result) advice() string {
	switch {
	case r.Parameters == params.Default():
		return "These are the default parameters."
	case r.Judgement == nil:
		return "These parameters were not judged, so nothing shows that they beat the default."
	case r.Judgement.Score.Verdict == Better:
		return "By these weights, the parameters are better than the default."
	case r.Judgement.Score.Verdict == Worse:
		return "By these weights, the parameters are worse than the default. Keep the default."
	}
	return "By these weights, the difference from the default is noise. Keep the default, or try more --runs."
}

func changeText(c *Change) string {
	if c == nil {
		return ""
	}
	return fmt.Sprintf("%+.2f%% ± %.2f %6s", c.Mean, c.Margin, c.Verdict)
}
