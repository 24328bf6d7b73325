package progress

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mattn/go-runewidth"
)

func TestNoBarsInFile(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	bars := New(f)
	bars.Track("CRLs", 1, 2)
	fmt.Fprint(bars.Writer(), "at once")
	got, _ := os.ReadFile(f.Name())
	bars.Close()
	if after, _ := os.ReadFile(f.Name()); string(got) != "at once" || !bytes.Equal(after, got) {
		t.Errorf("wrote %q, and by the end %q", got, after)
	}
}

func TestLogSurvivesBars(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		bars := &Bars{out: &out, rows: func() int { return 5 }}
		for round := range 2 {
			out.Reset()
			var wg sync.WaitGroup
			for i := range 50 {
				wg.Go(func() {
					bars.Track(fmt.Sprint("log ", i), 1, 2)
					fmt.Fprintf(bars.Writer(), "line %d.\n", i)
				})
			}
			wg.Wait()
			fmt.Fprint(bars.Writer(), "two ")
			time.Sleep(time.Second)
			fmt.Fprint(bars.Writer(), "halves\nno end")
			bars.Close()
			bars.Close()
			got := out.String()
			if strings.Count(got, "line ") != 50 || !strings.Contains(got, "46 more") || !strings.Contains(got, "two halves\n") || !strings.HasSuffix(got, "no end") {
				t.Errorf("round %d: %q", round, got)
			}
		}
	})
}

func lines(t *testing.T, b *board, width int, now time.Time) (lines []string) {
	t.Helper()
	for _, r := range b.view(now) {
		var line strings.Builder
		if err := r.draw(&line, width); err != nil {
			t.Fatal(err)
		}
		lines = append(lines, line.String())
	}
	return lines
}

func TestBoard(t *testing.T) {
	b, now := &board{rows: 4}, time.Unix(0, 0)
	for s := range int64(100) {
		now = now.Add(time.Second)
		b.set("finished", 5, 5, now)
		b.set("resumed", 900e6+2500*s, 1800e6, now)
		b.set("slowed\x1b", min(s, 50)*100+s, 10000, now)
		b.set("no total", s/2, 0, now)
		b.set("hidden", s, 199, now)
	}
	want := `
resumed                    [========>---------]  900M/1.80G  2500/s  4d03h left
slowed\x1b                 [========>---------]  5099/10.0k   1.0/s  1h21m left
no total                   [------------------]          49   0.5/s
2 more, 1 done             [========>---------]     104/204   1.0/s  1m40s left`
	got := lines(t, b, 80, now)
	if !slices.Equal(strings.Fields(strings.Join(got, " ")), strings.Fields(want)) {
		t.Errorf("got\n%s\nwant%s", strings.Join(got, "\n"), want)
	}
}

func TestRowsFit(t *testing.T) {
	b := &board{rows: 4}
	b.set(strings.Repeat("証明書", 20), 1<<62, 1<<63-1, time.Time{})
	b.set("overshot", 7, 3, time.Time{})
	b.set("negative", -1, -1, time.Time{})
	for width := 1; width < 200; width++ {
		for _, line := range lines(t, b, width, time.Time{}) {
			if runewidth.StringWidth(line) >= width {
				t.Fatalf("in %d columns: %q", width, line)
			}
		}
	}
}
