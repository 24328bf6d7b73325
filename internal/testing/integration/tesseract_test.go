//go:build integration

package integration_test

import (
	"maps"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
)

// TestFollowTesseraCT reads a log that others wrote, across the end of a tile,
// and finds each certificate under the SCT that it embeds.
func TestFollowTesseraCT(t *testing.T) {
	root := simpki.NewCA("Root", nil, time.Now())
	ca := simpki.NewCA("Issuing CA", root, time.Now())
	log := startTesseract(t, root)
	spool, client := ct.Spool{Dir: t.TempDir(), SegmentSize: 100}, fetch.New(fetch.Options{Retries: -1})
	defer client.Close()

	var logged *formats.Reading
	read := map[ct.Entry]bool{}
	release := func() {
		t.Helper()
		if backlog, err := spool.Follow(t.Context(), client, log.Log, logged, nil); err != nil || backlog.Left != 0 {
			t.Fatalf("%+v, %v", backlog, err)
		}
		batch, err := spool.Pending(log.Log, logged)
		if err != nil {
			t.Fatal(err)
		}
		for e, err := range batch.Entries() {
			if err != nil || read[e] {
				t.Fatalf("%+v: %v", e, err)
			}
			read[e] = true
		}
		logged = batch.Reading
		if err := spool.Prune(logged); err != nil {
			t.Fatal(err)
		}
	}

	issued := map[ct.Entry]bool{}
	for _, n := range []int{0, 40, 230, 7} {
		var submissions sync.WaitGroup
		for range n {
			submissions.Go(func() { cttest.Issue(ca, time.Now(), 47*simpki.Day, simpki.Profile{}, log) })
		}
		submissions.Wait()
		for _, issue := range ca.Issued {
			c, err := pki.ParseCertificate(issue.DER)
			if err != nil || len(c.SCTs) != 1 || c.SCTs[0].Log != log.Log.ID() {
				t.Fatalf("certificate %s lacks the SCT: %v", issue.Serial, err)
			}
			issued[ct.Entry{Issuer: ca.Issuer, Serial: c.Serial, Expiry: c.NotAfter.Unix(), Millis: c.SCTs[0].Millis}] = true
		}
		if release(); !maps.Equal(read, issued) {
			t.Fatalf("read %d entries, which are not the %d issued", len(read), len(issued))
		}
	}
	later := time.Now().Add(time.Hour)
	if covered, ok, err := ctclaim.Coverage(logged, later); ok || err != nil {
		t.Errorf("within the merge delay, coverage is %v, %v", covered, err)
	}

	log.Ahead.Store(int64(ctclaim.MinDelayStatic + time.Second))
	release()
	covered, _, err := ctclaim.Coverage(logged, later)
	for e := range issued {
		if e.Millis < covered.Low || e.Millis > covered.High {
			t.Fatalf("%+v is outside %v: %v", e, covered, err)
		}
	}

	log.Down.Store(true)
	if backlog, err := spool.Follow(t.Context(), client, log.Log, logged, nil); err == nil || backlog.Covered.UnixMilli() != int64(covered.High) {
		t.Errorf("in an outage: %+v, %v", backlog, err)
	}
}
