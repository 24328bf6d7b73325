// Package progress shows bars with a rate and the time left on a terminal, and
// nothing anywhere else.
package progress

import (
	"bytes"
	"io"
	"os"
	"sync"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"
)

// maxRows leaves most of a terminal to the log.
const maxRows = 12

// Bars draws on one output. It is safe for concurrent use.
type Bars struct {
	out  io.Writer
	rows func() int // how many bars fit now; zero if there is no terminal

	// mu is held while calling mpb, so nothing that mpb calls may take it.
	mu      sync.Mutex
	screen  *mpb.Progress // nil while there are no bars
	lines   []*mpb.Bar
	board   *board
	partial []byte // the start of a log line
}

// Decorated reports whether w is a terminal whose user wants more than plain
// text: bars, or colour. NO_COLOR (no-color.org) and TERM=dumb say otherwise.
func Decorated(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb" && term.IsTerminal(int(f.Fd()))
}

// New returns Bars that draw on w if it is Decorated.
func New(w io.Writer) *Bars {
	b := &Bars{out: w, rows: func() int { return 0 }}
	if f, ok := w.(*os.File); ok && Decorated(f) {
		b.rows = func() int {
			_, height, _ := term.GetSize(int(f.Fd()))
			return min(height/2, maxRows)
		}
	}
	return b
}

// Track sets the state of the named bar, and creates it on first use. A total
// of zero or less is unknown. The rate counts from the first call, so work that
// resumes may start at any value.
//
// When there are more bars than fit, the unfinished ones go first, and the last
// line sums up the rest.
func (b *Bars) Track(name string, done, total int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.screen == nil {
		rows := b.rows()
		if rows == 0 {
			return
		}
		b.screen, b.board = mpb.New(mpb.WithOutput(b.out), mpb.WithAutoRefresh()), &board{rows: rows}
	}
	if needed := b.board.set(name, done, total, time.Now()); needed > len(b.lines) {
		// Each of mpb's bars is a line that shows whatever the board puts there.
		board, i := b.board, len(b.lines)
		line, err := b.screen.Add(0, mpb.BarFillerFunc(func(w io.Writer, s decor.Statistics) error {
			return board.draw(w, i, s.AvailableWidth, time.Now())
		}), mpb.BarFillerTrim())
		if err == nil {
			b.lines = append(b.lines, line)
		}
	}
}

// Writer returns a writer to the same output, whose lines appear above the
// bars. It stays valid after Close.
func (b *Bars) Writer() io.Writer { return logWriter{b} }

type logWriter struct{ *Bars }

func (w logWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.screen == nil {
		return w.out.Write(p)
	}
	// Half a line would be erased with the bar that followed it.
	w.partial = append(w.partial, p...)
	whole := w.partial[:bytes.LastIndexByte(w.partial, '\n')+1]
	w.partial = w.partial[len(whole):]
	if _, err := w.screen.Write(whole); err != nil { // mpb has given up drawing
		if _, err := w.out.Write(whole); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// Close erases the bars and writes out the log. A later Track starts afresh.
func (b *Bars) Close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.screen == nil {
		return
	}
	for _, line := range b.lines {
		line.Abort(true)
	}
	b.screen.Wait()
	_, _ = b.out.Write(b.partial)
	b.screen, b.lines, b.board, b.partial = nil, nil, nil, nil
}
