package ct_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

func TestFollow(t *testing.T) {
	bothProtocols(t, func(w *world) {
		if w.follow(); w.expect(nil) != (filter.Interval{}) || w.logged == nil {
			w.Fatal("an empty log must have a reading and no coverage")
		}
		for _, n := range []int{30, 1, 224, 1, 1, 343, 0, 430} {
			w.issue(n)
			var done, total int64
			backlog, err := w.spool.Follow(w.Context(), w.client, w.log, w.logged, func(d, t int64) { done, total = d, t })
			if err != nil || backlog.Left != 0 || done != int64(n) || total != done {
				w.Fatalf("after %d more: %+v, %d of %d, %v", n, backlog, done, total, err)
			}
			want := filter.Interval{Log: w.server.ID, Low: w.issued[0].Millis, High: uint64(w.millis.Load()) - w.delay()}
			if got := w.expect(w.issued); got != want {
				w.Fatalf("coverage is %v, want %v", got, want)
			}
			if lag := w.now().Sub(backlog.Covered); lag != ctclaim.MinMergeDelay(w.log.Protocol) {
				w.Fatalf("lag is %v", lag)
			}
		}
	})
}

func TestOnlyPrecertificatesEnterUnderTheFinalIssuer(t *testing.T) {
	bothProtocols(t, func(w *world) {
		presigner := simpki.NewCA("Presigner", w.ca, w.now())
		issued := cttest.Issue(w.ca, w.now(), simpki.Day, simpki.Profile{Presigner: presigner}, w.server)
		w.advance(time.Minute)
		w.server.AddFinal(issued)
		c, err := pki.ParseCertificate(issued.DER)
		if err != nil || len(c.SCTs) != 1 || c.SCTs[0].Log != w.server.ID {
			w.Fatalf("%+v, %v", c, err)
		}
		w.follow()
		w.expect([]ct.Entry{{Issuer: w.ca.Issuer, Serial: c.Serial, Expiry: c.NotAfter.Unix(), Millis: c.SCTs[0].Millis}})
		if w.logged.End != 2 || w.logged.Latest != uint64(w.millis.Load()) {
			w.Errorf("the final certificate is not in the range: %+v", w.logged)
		}
	})
}

func TestHarmlessFlawsAreRead(t *testing.T) {
	bothProtocols(t, func(w *world) {
		p := w.ca.Precertificate(w.now(), simpki.Day, simpki.Profile{})
		c := p.Issue()
		var want []ct.Entry
		for _, prefix := range []string{"\xff\x01", "\x00\x00"} { // negative, and padded
			serial := formats.Serial(prefix) + c.Serial[2:]
			tbs := bytes.Replace(p.TBS, []byte(c.Serial), []byte(serial), 1)
			w.server.AddTBS(w.ca.Issuer, bytes.ReplaceAll(tbs, []byte("www.example"), []byte("\xff\x00 .example")))
			want = append(want, ct.Entry{Issuer: w.ca.Issuer, Serial: serial, Expiry: c.NotAfter.Unix(), Millis: uint64(w.millis.Load())})
		}
		w.follow()
		w.expect(want)
	})
}

func TestQuietLogAdvances(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(30)
		w.follow()
		last := w.issued[29].Millis
		if w.expect(w.issued).High >= last {
			w.Fatal("the last entry is covered within the merge delay")
		}
		w.advance(2 * simpki.Day)
		if w.expect(w.issued).High >= last {
			w.Fatal("coverage advanced without a new head")
		}
		if w.follow(); w.expect(w.issued).High < last {
			w.Fatal("a new head did not cover the last entry")
		}
	})
}

func TestEntriesWithinTheMergeDelayAreNotClaimed(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(30)
		w.server.Set(cttest.Faults{Unmerged: true})
		w.issue(1)
		w.advance(ctclaim.MinMergeDelay(w.log.Protocol) - time.Millisecond)
		w.follow()
		w.expect(w.issued[:30])
		w.server.Set(cttest.Faults{})
		w.follow()
		w.expect(w.issued)
	})
}

func TestUnhelpfulServers(t *testing.T) {
	compress := func(request string, body []byte) []byte {
		if !strings.HasPrefix(request, "tile/data/") {
			return body
		}
		var out bytes.Buffer
		z := gzip.NewWriter(&out)
		_, _ = z.Write(body)
		_ = z.Close()
		return out.Bytes()
	}
	bothProtocols(t, func(w *world) {
		for _, faults := range []cttest.Faults{{PageSize: 7}, {Throttle: 3}, {Strict: true}, {Rewrite: compress}} {
			w.issue(230)
			w.server.Set(faults)
			w.follow()
			w.expect(w.issued)
		}
	})
}

func TestPartialTilesVanish(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.StaticCT)
	w.issue(300)
	w.server.Set(cttest.Faults{NoOld: true, Rewrite: func(request string, body []byte) []byte {
		if request == "checkpoint" {
			w.issue(300)
		}
		return body
	}})
	w.spool.SegmentSize = 290
	w.follow()
	requests := w.server.Requests()
	w.expect(w.issued[:300])
	if !slices.Contains(requests, "tile/data/001") || !slices.Contains(requests, "tile/0/001") {
		t.Errorf("no fall back to full tiles: %v", requests)
	}
}

func TestOutageKeepsWhatWasVerified(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.spool.SegmentSize = 0
		w.issue(400)
		w.server.Set(cttest.Faults{Down: true})
		if _, err := w.try(); err == nil || w.release() != (filter.Interval{}) {
			w.Fatal("read a log that is down")
		}
		w.server.Set(cttest.Faults{PageSize: 256, Rewrite: func(request string, body []byte) []byte {
			if fromEntry256(request) {
				return nil
			}
			return body
		}})
		w.client = newClient(w.T)
		if backlog, err := w.try(); err == nil || backlog.Left != 144 {
			w.Fatalf("%+v, %v", backlog, err)
		}
		if got := w.expect(w.issued[:256]); got.High != w.issued[255].Millis-w.delay() {
			w.Fatalf("coverage of a partial read is %v", got)
		}
		w.server.Set(cttest.Faults{})
		w.follow()
		w.expect(w.issued)
	})
}

func TestStopInMidSegment(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.RFC6962)
	w.spool.SegmentSize = 0
	w.issue(400)
	ctx, cancel := context.WithCancel(t.Context())
	w.server.Set(cttest.Faults{PageSize: 256, Rewrite: func(request string, body []byte) []byte {
		if fromEntry256(request) {
			cancel()
			<-t.Context().Done() // an answer could overtake the cancellation
			return nil
		}
		return body
	}})
	if backlog, err := w.spool.Follow(ctx, w.client, w.log, nil, nil); !errors.Is(err, context.Canceled) || backlog.Left != 144 {
		t.Fatalf("%+v, %v", backlog, err)
	}
	w.expect(w.issued[:256])
}

func TestStopAndResume(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(400)
		w.spool.SegmentSize = 256
		ctx, cancel := context.WithCancel(w.Context())
		defer cancel()
		backlog, err := w.spool.Follow(ctx, w.client, w.log, nil, func(done, _ int64) {
			if done > 0 {
				cancel()
			}
		})
		if !errors.Is(err, context.Canceled) || backlog.Left != 144 {
			w.Fatalf("%+v, %v", backlog, err)
		}
		w.server.Requests()
		w.follow()
		for _, request := range w.server.Requests() {
			if asksEntries(request) && !fromEntry256(request) {
				w.Errorf("asked again for %s", request)
			}
		}
		w.expect(w.issued)
	})
}

func TestStaleHead(t *testing.T) {
	bothProtocols(t, func(w *world) {
		for range 2 {
			w.issue(40)
			w.follow()
		}
		before := w.expect(w.issued)
		w.server.Set(cttest.Faults{Stale: 1})
		if backlog := w.follow(); backlog.Left != 0 || w.expect(w.issued) != before {
			w.Errorf("an old head changed the reading: %+v", backlog)
		}
	})
}

func TestFork(t *testing.T) {
	for name, test := range map[string]struct{ before, after int }{
		"larger": {70, 50}, "larger than a power of two": {64, 50}, "same size": {70, 30}, "smaller": {70, 10},
	} {
		t.Run(name, func(t *testing.T) {
			bothProtocols(t, func(w *world) {
				w.issue(test.before)
				w.follow()
				w.expect(w.issued)
				w.server.Fork(40)
				w.issue(test.after)
				_, err := w.try()
				if name == "smaller" { // the old tree is gone, so nothing can be proved
					if err == nil || !strings.Contains(err.Error(), "shrunk") {
						w.Fatal(err)
					}
					w.issue(100)
					_, err = w.try()
				}
				if !errors.Is(err, ct.ErrFork) {
					w.Fatal(err)
				}
				w.server.Set(cttest.Faults{Down: true})
				if _, err := w.try(); !errors.Is(err, ct.ErrFork) {
					w.Fatalf("the fork was forgotten: %v", err)
				}
				if batch, err := w.spool.Pending(w.log, w.logged); err != nil || !errors.Is(batch.Forked, ct.ErrFork) {
					w.Fatalf("Pending does not know of the fork: %v", err)
				}
				for range 2 {
					if got := w.expect(w.issued[:test.before]); got != (filter.Interval{}) {
						w.Errorf("a forked log has coverage %v", got)
					}
					w.spool.Dir = w.TempDir()
					if _, err := w.try(); !errors.Is(err, ct.ErrFork) {
						w.Fatalf("the fork was lost with the spool: %v", err)
					}
				}
			})
		})
	}
}

func TestUnparsableEntry(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(150)
		w.server.AddUnparsable()
		w.issue(100)
		for range 2 {
			backlog, err := w.try()
			if !errors.Is(err, ct.ErrStuck) || !strings.Contains(err.Error(), "entry 150") || backlog.Left != 101 {
				w.Fatalf("%+v, %v", backlog, err)
			}
			if got := w.expect(w.issued[:150]); got.High != w.issued[149].Millis-w.delay() || w.logged.Stuck == "" {
				w.Fatalf("coverage %v of %+v", got, w.logged)
			}
			w.advance(10 * simpki.Day)
		}
	})
}

// TestGarbledReplies changes one byte of one reply in each round. That may stop
// a round, but nothing false may enter, and the log is never blamed.
func TestGarbledReplies(t *testing.T) {
	pace.Long(t)
	bothProtocols(t, func(w *world) {
		rng, failures := rand.New(rand.NewPCG(1, 1)), 0
		w.spool.SegmentSize = 4
		for range 60 {
			w.issue(5)
			countdown, place, bit := rng.IntN(5), rng.Float64(), rng.IntN(8)
			var mu sync.Mutex
			w.server.Set(cttest.Faults{Rewrite: func(_ string, body []byte) []byte {
				mu.Lock()
				defer mu.Unlock()
				if countdown--; countdown == -1 {
					body[int(place*float64(len(body)))] ^= 1 << bit
				}
				return body
			}})
			if _, err := w.try(); errors.Is(err, ct.ErrFork) || errors.Is(err, ct.ErrStuck) {
				w.Fatal(err)
			} else if err != nil {
				failures++
			}
			if w.release(); !slices.Equal(w.taken, w.issued[:len(w.taken)]) {
				w.Fatal("a false entry was taken")
			}
		}
		w.server.Set(cttest.Faults{})
		w.follow()
		if w.expect(w.issued); failures < 10 {
			w.Errorf("only %d rounds failed", failures)
		}
	})
}

func TestAlteredSerialIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t, formats.StaticCT)
	w.issue(50)
	w.server.Set(cttest.Faults{Rewrite: func(_ string, body []byte) []byte {
		return bytes.ReplaceAll(body, []byte(w.issued[20].Serial), []byte(w.issued[21].Serial))
	}})
	if _, err := w.try(); err == nil || !strings.Contains(err.Error(), "does not verify") {
		t.Fatal(err)
	}
	w.expect(nil)
}

func TestWrongKey(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(3)
		w.log.Key = cttest.New(w, "Other", w.now).Key
		if _, err := w.try(); err == nil || !strings.Contains(err.Error(), "not signed by the log's key") {
			w.Fatal(err)
		}
		w.expect(nil)
	})
}

func TestStartIndex(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(400)
		for _, start := range []uint64{1, 256, 299, 400} {
			w.log.Start, w.logged, w.taken = start, nil, nil
			w.follow()
			if got := w.expect(w.issued[start:]); start < 400 && got.Low != w.issued[start].Millis+w.delay()+1 {
				w.Errorf("from %d, coverage is %v", start, got)
			}
		}
		w.log.Start = 0 // the logged reading decides from now on
		w.issue(5)
		w.follow()
		w.expect(w.issued[400:])

		w.log.Start, w.logged = 406, nil
		if _, err := w.try(); err == nil || !strings.Contains(err.Error(), "past the log's 405 entries") {
			w.Error(err)
		}
	})
}

func TestFinalTree(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(120)
		final := w.server.Tree()
		w.issue(50)
		w.log.Final = &ctclaim.Tree{Size: final.Size}
		if _, err := w.try(); err == nil || !strings.Contains(err.Error(), "final tree head") {
			w.Fatal(err)
		}
		w.log.Final = &final
		if backlog := w.follow(); backlog.Left != 0 {
			w.Errorf("%+v", backlog)
		}
		w.expect(w.issued[:120])
	})
}

func TestReadAgainFromAReading(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.log.Start = 10
		w.issue(150)
		w.follow()
		w.release()
		w.issue(20)
		first := w.logged
		w.log, w.logged, w.taken, w.spool.Dir = ct.LogOf(first), nil, nil, w.TempDir()
		w.follow()
		if w.expect(w.issued[10:150]); w.logged.Earliest != first.Earliest || w.logged.Latest != first.Latest {
			w.Errorf("read %+v, then %+v", first, w.logged)
		}
	})
}

func TestRetireAndWithdrawWhileTheLogIsGone(t *testing.T) {
	bothProtocols(t, func(w *world) {
		w.issue(100)
		w.follow()
		w.release()
		w.server.Set(cttest.Faults{Down: true})
		w.log.Retired = time.UnixMilli(int64(w.issued[50].Millis))
		if got := w.release(); got.High != w.issued[50].Millis-1 {
			w.Errorf("a retired log has coverage %v", got)
		}
		w.log.Withdrawn = true
		if got := w.release(); got != (filter.Interval{}) || !w.logged.Withdrawn {
			w.Errorf("a withdrawn log has coverage %v", got)
		}
	})
}
