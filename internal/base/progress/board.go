package progress

import (
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/internal/base/text"
)

// A board decides which tasks the lines show.
type board struct {
	rows int

	mu    sync.Mutex
	tasks []*task // in order of first use
}

// A task is the work under one name.
type task struct {
	name        string
	done, total int64
	samples     []sample // at most one a second, back to the start of the window
}

type sample struct {
	at   time.Time
	done int64
}

// window is the span that a rate is averaged over.
const window = 30 * time.Second

// set updates a task, and returns how many lines the board needs.
func (b *board) set(name string, done, total int64, now time.Time) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	i := slices.IndexFunc(b.tasks, func(t *task) bool { return t.name == name })
	if i < 0 {
		i, b.tasks = len(b.tasks), append(b.tasks, &task{name: name})
	}
	t := b.tasks[i]
	if done = max(done, 0); done < t.done {
		t.samples = nil
	}
	t.done, t.total = done, max(total, 0)
	if n := len(t.samples); n == 0 || now.Sub(t.samples[n-1].at) >= time.Second {
		t.samples = append(t.samples, sample{now, done})
	}
	for len(t.samples) > 1 && now.Sub(t.samples[1].at) >= window {
		t.samples = t.samples[1:]
	}
	return min(len(b.tasks), b.rows)
}

func (t *task) row(now time.Time) row {
	r := row{name: text.Printable(t.name), done: t.done, total: t.total}
	if elapsed := now.Sub(t.samples[0].at); elapsed >= time.Second/2 && !r.finished() {
		r.rate = float64(t.done-t.samples[0].done) / elapsed.Seconds()
	}
	if r.rate > 0 && r.total > 0 {
		r.left = float64(r.total-r.done) / r.rate
	}
	return r
}

// view returns what each line shows.
func (b *board) view(now time.Time) []row {
	b.mu.Lock()
	defer b.mu.Unlock()
	var running, finished, all []row
	for _, t := range b.tasks {
		r := t.row(now)
		if all = append(all, r); r.finished() {
			finished = append(finished, r)
		} else {
			running = append(running, r)
		}
	}
	if len(all) <= b.rows {
		return all
	}
	all = slices.Concat(running, finished)
	return append(all[:b.rows-1], sum(all[b.rows-1:]))
}

// sum makes one row of many. They run side by side, so the time left is that of
// the slowest.
func sum(rows []row) (s row) {
	finished, stuck := 0, false
	for _, r := range rows {
		s.done, s.total, s.rate, s.left = s.done+r.done, s.total+max(r.total, r.done), s.rate+r.rate, max(s.left, r.left)
		if r.finished() {
			finished++
		} else if r.left == 0 {
			stuck = true
		}
	}
	if stuck {
		s.left = 0
	}
	s.name = fmt.Sprintf("%d more, %d done", len(rows), finished)
	return s
}

// draw writes line i, in at most width columns.
func (b *board) draw(w io.Writer, i, width int, now time.Time) error {
	return b.view(now)[i].draw(w, width)
}
