package files

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/formats"
)

// streaming holds no index.txt, and no file of more than a head.
func streaming() limits { return limits{file: headSize, stream: 1 << 20} }

func TestLargeIndexIsStreamed(t *testing.T) {
	const repeats = 100
	large := strings.Repeat(indexSample, repeats)
	for name, content := range map[string]string{
		"plain":     large,
		"commented": "# our CA\r\n\r\n" + strings.ReplaceAll(large, "\n", "\r\n") + "\x1a",
		"UTF-16":    powerShell(large),
		"gzip":      gzipped(t, large),
	} {
		s, err := streaming().read(t.Context(), []string{tree(t, map[string]string{"anything": content})})
		check(t, err)
		if summary(s) != "list" {
			t.Fatalf("%s: got %q: %v", name, summary(s), s.Skipped)
		}
		l := s.Lists[0]
		for range 2 {
			if got := rows(t, l) + "\n"; got != strings.Repeat(indexRows+"\n", repeats) {
				t.Fatalf("%s: got %.300q", name, got)
			}
		}
		check(t, os.WriteFile(l.Path, []byte(indexSample), 0o600))
		for _, err = range l.Entries {
			break
		}
		wantError(t, err, l.Path, "changed")
	}

	s, err := streaming().read(t.Context(), []string{tree(t, map[string]string{"index.txt": large + "V\t300102150405Z\t\t04"})})
	check(t, err)
	if len(s.Lists) > 0 || len(s.Skipped) != 1 || !s.Skipped[0].Damaged {
		t.Fatalf("an index that is cut short gives %q", summary(s))
	}
	wantError(t, s.Skipped[0].Err, fmt.Sprint("line ", 6*repeats+1), "cut short")
}

// A crash can leave zeros in place of rows. They are harmless only at the very end.
func TestIndexWithAHole(t *testing.T) {
	rows := strings.Repeat(indexSample, 100)
	for content, want := range map[string]bool{rows + "\x00\x00": true, rows + "\x00\x00\n" + rows: false, rows + "\x00\x00" + rows: false} {
		for _, lim := range []limits{streaming(), {file: 1 << 20, small: 1 << 20}} {
			s, err := lim.read(t.Context(), []string{tree(t, map[string]string{"index.txt": content})})
			check(t, err)
			if got := len(s.Lists) == 1; got != want || !got && !s.Skipped[0].Damaged {
				t.Errorf("%.20q after the rows, under %+v: got %q", content[len(rows):], lim, summary(s))
			}
		}
	}
}

func TestRowsNotIn(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var lists [2][]Entry
		for n := range 30 {
			for i := range lists {
				if rng.IntN(8) == 0 {
					lists[i] = append(lists[i], Entry{Serial: formats.Serial(fmt.Sprint(rng.IntN(40)))})
				}
				if rng.IntN(8) > 0 {
					lists[i] = append(lists[i], Entry{Serial: formats.Serial(fmt.Sprint(n))})
				}
			}
		}
		want := map[Entry]bool{}
		for _, e := range lists[0] {
			if !slices.Contains(lists[1], e) {
				want[e] = true
			}
		}
		got, err := rowsNotIn(List{Entries: each(lists[0])}, List{Entries: each(lists[1])})
		check(t, err)
		if len(got) != len(want) || slices.ContainsFunc(got, func(e Entry) bool { return !want[e] }) {
			t.Fatalf("seed %d: got %v, want %v", seed, got, want)
		}
	}
}
