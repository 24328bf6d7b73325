package ct_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// Ranges of any size and alignment are answered in a random order, from logs of
// two issuers that hold final certificates too.
func TestWorkersGiveTheSameBytes(t *testing.T) {
	pace.LongConcurrent(t)
	bothProtocols(t, func(w *world) {
		other := simpki.NewCA("Other CA", nil, w.now())
		for range 6 {
			w.issue(110)
			w.server.AddFinal(cttest.Issue(other, w.now(), simpki.Day, simpki.Profile{}, w.server))
		}
		for seed, size := range []uint64{64, 100, 150, 256, 600} {
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			w.spool, w.log.Start = ct.Spool{Dir: w.TempDir(), SegmentSize: size}, random.Uint64N(70)*uint64(seed%3)
			same := w.alone()

			// Within each window of four, a range is answered only after the one drawn before it.
			first, last := w.log.Start/size, (w.server.Tree().Size-1)/size
			turn, pass := map[uint64]chan struct{}{}, map[uint64]chan struct{}{}
			for base := first; base <= last; base += 4 {
				previous := make(chan struct{})
				close(previous)
				for _, i := range random.Perm(int(min(4, last+1-base))) {
					n := base + uint64(i)
					turn[n], pass[n] = previous, make(chan struct{})
					previous = pass[n]
				}
			}
			q := w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
				defer close(pass[d.start/size])
				<-turn[d.start/size]
				return w.work(ctx, d)
			})
			if backlog := w.follow(); backlog.Left != 0 || q.warnings != "" || len(q.attempts) != len(turn) {
				w.Errorf("%+v, after the tasks %v: %s", backlog, q.attempts, q.warnings)
			}
			same()
		}
	})
}

func TestPublisherReadsOnlyASample(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.StaticCT)
	w.issue(1024)
	results := map[uint64][]byte{}
	w.spool.SegmentSize = 1024
	w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
		if results[d.start] == nil {
			results[d.start], _ = w.work(ctx, d)
		}
		w.server.Requests()
		return results[d.start], nil
	})
	sampled := map[string]bool{}
	for try := 0; len(sampled) < 4; try++ {
		w.spool.Dir = t.TempDir()
		w.follow()
		tiles := slices.DeleteFunc(w.server.Requests(), func(r string) bool { return !asksEntries(r) })
		if len(tiles) != 1 || try == 200 {
			t.Fatalf("the publisher read %q, and before that %v", tiles, sampled)
		}
		sampled[tiles[0]] = true
	}
	w.expect(w.issued)
}

func TestBadResults(t *testing.T) {
	pace.Long(t)
	bothProtocols(t, func(w *world) {
		w.issue(250)
		same := w.alone()
		for warning, spoil := range map[string]func([]byte) []byte{
			"is damaged":          flipLast,
			"not a Limelite":      func([]byte) []byte { return nil },
			"upgrade it":          func(r []byte) []byte { return bytes.Replace(r, []byte("/v1\n"), []byte("/v2\n"), 1) },
			"another task":        edit("task", flipLast),
			"alice failed: \\x1b": edit("failure", func([]byte) []byte { return []byte("\x1b[2J") }),
			"malformed":           edit("entries", func(b []byte) []byte { return b[:len(b)/100*99] }),
			"alice: malformed":    edit("entries", func(b []byte) []byte { return append(b, b[:len(b)/100]...) }),
			"malformed ct-result": edit("issuers", func([]byte) []byte { return nil }),
			": malformed":         edit("subtrees", func(b []byte) []byte { return b[32:] }),
			": malformed ct":      edit("entries", func(b []byte) []byte { b[4] = 0xff; return b }),
			"disagree":            edit("subtrees", flipLast),
		} {
			for _, always := range []bool{true, false} {
				w.spool.Dir = w.TempDir()
				q := w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
					result, _ := w.work(ctx, d)
					if d.start == 100 && (always || d.attempt == 1) {
						result = spoil(result)
					}
					return result, nil
				})
				w.follow()
				same()
				// Wrong hashes show only when the range is next, so it is not queued again.
				if redone := !always && warning != "disagree"; redone && q.warnings != "" ||
					!redone && (!strings.Contains(q.warnings, warning) || !strings.Contains(q.warnings, "left 1 of")) {
					w.Errorf("%s, always %v: the warnings are %q", warning, always, q.warnings)
				}
			}
		}
	})
}

func TestWorkersThatDoNotAnswer(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(650)
		same := w.alone()
		q := w.useWorkers(hang)
		w.spool.Workers.Patience = time.Millisecond
		if w.follow(); !strings.Contains(q.warnings, "left 7 of its ranges to the publisher: nobody answered") {
			w.Errorf("the warnings are %q", q.warnings)
		}
		same()

		// The publisher waits once, for half its time, and not for each range.
		w.spool.Dir = w.TempDir()
		w.useWorkers(hang)
		ctx, cancel := context.WithTimeout(w.Context(), 4*time.Second)
		defer cancel()
		st.Must(w.spool.Follow(ctx, w.client, w.log, nil, nil))(w)
		same()
	})
}

// One worker hangs, and the publisher goes back to waiting for the others.
func TestOneWorkerHangs(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(950)
		same := w.alone()
		q := w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
			if d.start == 100 {
				return hang(ctx, d)
			}
			return w.work(ctx, d)
		})
		w.spool.Workers.Patience = 2 * time.Second
		if w.follow(); !strings.Contains(q.warnings, "left 1 of") {
			w.Errorf("the warnings are %q", q.warnings)
		}
		same()
	})
}

func TestTimeEndsWithRangesOut(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(650)
		w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
			if d.start == 200 {
				return hang(ctx, d)
			}
			return w.work(ctx, d)
		})
		ctx, cancel := context.WithCancel(w.Context())
		backlog, err := w.spool.Follow(ctx, w.client, w.log, nil, func(done, _ int64) {
			if done == 200 {
				cancel()
			}
		})
		if cancel(); !errors.Is(err, context.Canceled) || backlog.Left != 450 {
			w.Errorf("%+v, %v", backlog, err)
		}
		w.expect(w.issued[:200])
		w.useWorkers(w.work)
		w.follow()
		w.expect(w.issued)
	})
}

func TestRangesThatAlwaysFail(t *testing.T) {
	t.Run("unparsable", func(t *testing.T) {
		bothProtocols(t, func(w *world) {
			w.issue(150)
			w.server.AddUnparsable()
			w.issue(300)
			same, q := w.alone(), w.useWorkers(w.work)
			for range 2 {
				if backlog, err := w.try(); !errors.Is(err, ct.ErrStuck) || backlog.Left != 301 {
					w.Errorf("%+v, %v", backlog, err)
				}
				if len(q.attempts) > 0 {
					same()
				}
				q = w.useWorkers(func(context.Context, delivery) ([]byte, error) {
					w.Error("a log that is stuck was queued")
					return nil, nil
				})
			}
			w.expect(w.issued[:150])
		})
	})
	t.Run("refused", func(t *testing.T) {
		bothProtocols(t, func(w *world) {
			w.issue(500)
			w.spool.SegmentSize = 256
			q := w.useWorkers(w.work)
			w.server.Set(cttest.Faults{Rewrite: func(request string, body []byte) []byte {
				if fromEntry256(request) {
					return nil
				}
				return body
			}})
			backlog, err := w.try()
			if st.WantError(w, err, "404"); backlog.Left != 244 || q.attempts[256] != 2 {
				w.Errorf("%+v, after the tasks %v", backlog, q.attempts)
			}
			w.expect(w.issued[:256])
		})
	})
	t.Run("throttled", func(t *testing.T) {
		bothProtocols(t, func(w *world) {
			w.issue(300)
			throttle := sync.OnceFunc(func() { w.server.Set(cttest.Faults{Throttle: 1 << 20}) })
			w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
				throttle()
				return w.work(ctx, d)
			})
			backlog, err := w.try()
			if st.WantError(w, err, "429"); backlog.Left != 300 {
				w.Errorf("%+v", backlog)
			}
			w.expect(nil)
		})
	})
	t.Run("forked", func(t *testing.T) {
		bothProtocols(t, func(w *world) {
			w.issue(300)
			fork := sync.OnceFunc(func() {
				w.server.Fork(50)
				w.issue(300)
			})
			w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
				fork()
				return w.work(ctx, d)
			})
			if backlog, err := w.try(); err == nil || errors.Is(err, ct.ErrFalseResult) || backlog.Left != 300 {
				w.Errorf("%+v, %v", backlog, err)
			}
			if _, err := w.try(); !errors.Is(err, ct.ErrFork) {
				w.Errorf("the next read gives %v", err)
			}
			w.expect(nil)
		})
	})
}

// A worker that the log gave other entries is no liar.
func TestWorkerThatWasMisled(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(250)
		same, other := w.alone(), newWorld(w.T, w.log.Protocol)
		other.issue(250)
		q := w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
			sum, task := formats.Sum(d.task), unpack(taskSections, d.task)
			task["url"] = []byte(other.log.URL)
			result, _ := w.work(ctx, delivery{task: pack(taskSections, task)})
			return edit("task", func([]byte) []byte { return sum[:] })(result), nil
		})
		if w.follow(); !strings.Contains(q.warnings, "left 3 of") {
			w.Errorf("the warnings are %q", q.warnings)
		}
		same()
	})
}

func TestWorkerThatLies(t *testing.T) {
	const entrySize = 4 + 8 + 8 + 1 + 16
	for name, lie := range map[string]func([]byte) []byte{
		"serial":    edit("entries", flipLast),
		"issuer":    edit("issuers", flipLast),
		"timestamp": edit("entries", func(b []byte) []byte { b[11] ^= 1; return b }),
		"expiry":    edit("entries", func(b []byte) []byte { b[19] ^= 1; return b }),
		"omission":  edit("entries", func(b []byte) []byte { return slices.Concat(b[:entrySize-17], []byte{0}, b[entrySize:]) }),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, other := newWorld(t, formats.StaticCT), newWorld(t, formats.RFC6962)
			w.issue(250)
			other.issue(50)
			other.spool.Dir = w.spool.Dir
			other.useWorkers(other.work)
			other.follow()

			var tasks atomic.Int64
			w.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
				tasks.Add(1)
				result, _ := w.work(ctx, d)
				if d.start == 100 {
					result = lie(result)
				}
				return result, nil
			})
			for range 2 {
				backlog, err := w.try()
				if st.WantError(t, err, "worker alice, entries 100 to 200"); !errors.Is(err, ct.ErrFalseResult) || backlog.Left != 0 {
					t.Errorf("%+v, %v", backlog, err)
				}
				w.expect(w.issued)
				other.expect(nil) // what workers gave of another log is gone too
				w.issue(10)
			}
			if tasks.Load() != 3 {
				t.Errorf("%d tasks, so workers were used after the lie", tasks.Load())
			}
			st.Check(t, os.Remove(filepath.Join(w.spool.Dir, "false-result")))
			if w.follow(); tasks.Load() != 4 {
				t.Errorf("%d tasks, so workers were not used again", tasks.Load())
			}
		})
	}
}

// A lie that is caught in one log stops the workers of another in mid-read.
func TestLieInAnotherLog(t *testing.T) {
	t.Parallel()
	w, other := newWorld(t, formats.StaticCT), newWorld(t, formats.RFC6962)
	w.issue(250)
	other.issue(50)
	other.spool.Dir = w.spool.Dir
	other.useWorkers(func(ctx context.Context, d delivery) ([]byte, error) {
		result, _ := other.work(ctx, d)
		return edit("entries", flipLast)(result), nil
	})
	w.useWorkers(w.work)
	catch := sync.OnceFunc(func() { _, _ = other.try() })
	backlog, err := w.spool.Follow(t.Context(), w.client, w.log, nil, func(done, _ int64) {
		if done == 100 {
			catch()
		}
	})
	if !errors.Is(err, ct.ErrFalseResult) || backlog.Left != 0 {
		t.Errorf("%+v, %v", backlog, err)
	}
	w.expect(w.issued)
	other.expect(other.issued)
}
