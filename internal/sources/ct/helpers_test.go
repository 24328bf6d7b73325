package ct_test

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
)

// A world is a log, a CA that submits to it, and a publisher's spool.
type world struct {
	*testing.T
	server *cttest.Log
	log    ct.Log
	ca     *simpki.CA
	spool  ct.Spool
	client *fetch.Client
	millis atomic.Int64

	issued []ct.Entry // in the log's order
	logged *formats.Reading
	taken  []ct.Entry // by all releases
}

// bothProtocols runs a test in a new world for each protocol.
func bothProtocols(t *testing.T, test func(*world)) {
	t.Parallel()
	for _, protocol := range []formats.CTProtocol{formats.RFC6962, formats.StaticCT} {
		t.Run(string(protocol), func(t *testing.T) { test(newWorld(t, protocol)) })
	}
}

func newWorld(t *testing.T, protocol formats.CTProtocol) *world {
	w := &world{T: t, spool: ct.Spool{Dir: t.TempDir(), SegmentSize: 100}, client: newClient(t)}
	w.millis.Store(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).UnixMilli())
	w.server, w.ca = cttest.New(t, "Test log", w.now), simpki.NewCA("Test CA", nil, w.now())
	w.log = w.server.Describe(protocol)
	return w
}

func newClient(t *testing.T) *fetch.Client {
	client := fetch.New(fetch.Options{Rate: -1, Sleep: func(ctx context.Context, _ time.Duration) error { return ctx.Err() }})
	t.Cleanup(client.Close)
	return client
}

func (w *world) now() time.Time          { return time.UnixMilli(w.millis.Load()).UTC() }
func (w *world) advance(d time.Duration) { w.millis.Add(d.Milliseconds()) }
func (w *world) delay() uint64           { return uint64(ctclaim.MinMergeDelay(w.log.Protocol).Milliseconds()) }

// issue submits n precertificates, an hour apart.
func (w *world) issue(n int) {
	// Signing each would take most of the tests' time, so they differ only in a
	// serial that is patched in.
	p := w.ca.Precertificate(w.now(), 90*simpki.Day, simpki.Profile{})
	c := p.Issue()
	at := bytes.Index(p.TBS, []byte(c.Serial))
	for i := range n {
		w.advance(time.Hour)
		tbs := slices.Clone(p.TBS)
		tbs[at+14], tbs[at+15] = byte(i>>8), byte(i)
		w.server.AddTBS(w.ca.Issuer, tbs)
		w.issued = append(w.issued, ct.Entry{Issuer: w.ca.Issuer, Serial: formats.Serial(tbs[at : at+16]), Expiry: c.NotAfter.Unix(), Millis: uint64(w.millis.Load())})
	}
}

func (w *world) try() (ct.Backlog, error) {
	return w.spool.Follow(w.Context(), w.client, w.log, w.logged, nil)
}

func (w *world) follow() ct.Backlog {
	w.Helper()
	backlog, err := w.try()
	if err != nil {
		w.Fatal(err)
	}
	return backlog
}

// release takes what is pending, as a publisher does, and returns the coverage.
func (w *world) release() filter.Interval {
	w.Helper()
	batch, err := w.spool.Pending(w.log, w.logged)
	if err != nil {
		w.Fatal(err)
	}
	if batch.Reading == nil {
		return filter.Interval{}
	}
	for e, err := range batch.Entries() {
		if err != nil {
			w.Fatal(err)
		}
		w.taken = append(w.taken, e)
	}
	if w.logged, err = formats.ParseReading(batch.Reading.Marshal()); err != nil {
		w.Fatal(err)
	}
	if err := w.spool.Prune(w.logged); err != nil {
		w.Fatal(err)
	}
	covered, _, err := ctclaim.Coverage(w.logged, w.now())
	if err != nil {
		w.Fatal(err)
	}
	taken := map[ct.Entry]bool{}
	for _, e := range w.taken {
		taken[e] = true
	}
	for i, e := range w.issued {
		if covered.Low <= e.Millis && e.Millis <= covered.High && !taken[e] {
			w.Fatalf("coverage %d to %d claims entry %d, which was not read", covered.Low, covered.High, i)
		}
	}
	return covered
}

// expect releases, and requires that the releases together took just these entries.
func (w *world) expect(want []ct.Entry) filter.Interval {
	w.Helper()
	covered := w.release()
	if !slices.Equal(w.taken, want) {
		w.Fatalf("took %d entries, which are not the %d expected", len(w.taken), len(want))
	}
	return covered
}

// asksEntries reports whether a request is for entries, by either protocol.
func asksEntries(request string) bool {
	return strings.Contains(request, "get-entries") || strings.Contains(request, "tile/data/")
}

// fromEntry256 reports whether a request is for entry 256 or later ones, in a
// log of under 512 that is read in segments of 256 or more.
func fromEntry256(request string) bool {
	return strings.Contains(request, "start=256") || strings.Contains(request, "tile/data/001")
}
