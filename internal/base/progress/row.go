package progress

import (
	"fmt"
	"io"
	"strings"

	"github.com/mattn/go-runewidth"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

// A row is the content of one line.
type row struct {
	name        string
	done, total int64
	rate        float64 // in a second; zero if unknown
	left        float64 // in seconds; zero if unknown
}

func (r row) finished() bool { return r.total > 0 && r.done >= r.total }

// draw writes the row in columns that depend on width alone, so that all lines
// align. The bar is the first thing to go on a narrow terminal.
func (r row) draw(w io.Writer, width int) error {
	width = max(width-1, 0) // some terminals wrap on reaching the last column
	nameWidth := min(width/3, 32)
	name := runewidth.FillRight(runewidth.Truncate(r.name, nameWidth, "~"), nameWidth)
	figures := r.figures()
	var bar strings.Builder
	if room := min(width-nameWidth-len(figures)-2, 40); room >= 6 {
		bar.WriteByte(' ')
		state := decor.Statistics{AvailableWidth: room, Total: r.total, Current: min(r.done, r.total), Completed: r.finished()}
		if err := mpb.BarStyle().Build().Fill(&bar, state); err != nil {
			return err
		}
	}
	_, err := io.WriteString(w, runewidth.Truncate(name+bar.String()+" "+figures, width, ""))
	return err
}

func (r row) figures() string {
	count, rate, left := abbreviate(float64(r.done)), "", ""
	if r.total > 0 {
		count += "/" + abbreviate(float64(r.total))
	}
	if r.rate >= 10 {
		rate = abbreviate(r.rate) + "/s"
	} else if r.rate > 0 {
		rate = fmt.Sprintf("%.1f/s", r.rate)
	}
	if r.finished() {
		left = "done"
	} else if r.left > 0 {
		left = span(r.left) + " left"
	}
	return fmt.Sprintf("%11s %7s %11s", count, rate, left)
}

// abbreviate gives n in at most five characters.
func abbreviate(n float64) string {
	if n < 9999.5 {
		return fmt.Sprintf("%.0f", n)
	}
	const units = "kMGTPE"
	unit := 0
	for n /= 1000; n >= 999.5 && unit < len(units)-1; n /= 1000 {
		unit++
	}
	decimals := 0
	if n < 9.995 {
		decimals = 2
	} else if n < 99.95 {
		decimals = 1
	}
	return fmt.Sprintf("%.*f%c", decimals, n, units[unit])
}

// span gives a number of seconds in at most six characters.
func span(seconds float64) string {
	const minute, hour, day = 60, 60 * 60, 24 * 60 * 60
	switch s := int(min(seconds, 100*day) + 0.999); {
	case s < minute:
		return fmt.Sprintf("%ds", s)
	case s < hour:
		return fmt.Sprintf("%dm%02ds", s/minute, s%minute)
	case s < day:
		return fmt.Sprintf("%dh%02dm", s/hour, s%hour/minute)
	case s < 100*day:
		return fmt.Sprintf("%dd%02dh", s/day, s%day/hour)
	}
	return ">99d"
}
