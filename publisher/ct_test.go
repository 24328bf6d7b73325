package publisher_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func logReport(r *stage.Round, log *cttest.Log) publisher.LogReport {
	return r.Logs[slices.IndexFunc(r.Logs, func(l publisher.LogReport) bool { return l.ID == config.LogID(log.ID) })]
}

func TestCoverageByCT(t *testing.T) {
	pace.LongConcurrent(t)
	t.Parallel()
	w := newWebPKI(t, "")
	unfollowed := cttest.New(t, "Unfollowed", w.Now)
	both, slow, neither := w.issue(w.full, w.static, w.older), w.issue(w.full, w.older, unfollowed), w.issue(w.full)
	presigned := cttest.Issue(w.full, w.Now(), day*90, simpki.Profile{Presigner: simpki.NewCA("Presigner", w.full, w.Now())}, w.static)
	early := w.issue(w.full, w.older)
	early.Revoke(w.Now(), simpki.KeyCompromise)

	r, db := w.after(time.Hour)
	w.Expect(db, "good", both, presigned)
	w.wantDetail(db, slow, config.LogID(w.older.ID)+" is too new by 23h0m", config.LogID(unfollowed.ID)+" is of a log that the release does not follow")
	w.wantDetail(db, neither, "no embedded SCT")
	w.Expect(db, "not-covered", early)
	if i := slices.IndexFunc(r.Issuers, func(is publisher.IssuerReport) bool { return is.Issuer == w.full.Issuer }); r.Issuers[i].Certificates != 4 {
		t.Errorf("the universe has %d entries: the one in two logs is not merged", r.Issuers[i].Certificates)
	}

	// The log is quiet, and its coverage advances all the same.
	r, db = w.after(day)
	w.Expect(db, "good", slow)
	w.Expect(db, "revoked", early)
	// A certificate that CT has shown can still be covered by list.
	fresh := w.issue(w.full, w.older)
	w.Publish()
	w.Publish(w.Files(fresh.DER)...)
	w.Expect(w.Sync(), "good", fresh)
	if l := logReport(r, w.older); l.Read != 3 || l.Backlog != 0 || r.Time.Sub(l.Covered).Round(time.Second) != day {
		t.Errorf("%+v", l)
	}
	w.ExpectClean()
}

func TestLogsThatFail(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := newWebPKI(t, "")
	before := w.issue(w.full, w.static)
	w.after(time.Hour)

	// While a log is down nothing more is claimed, and a lost cache is read again.
	during := w.issue(w.full, w.static)
	w.static.Set(cttest.Faults{Down: true})
	r, db := w.after(time.Hour)
	if w.wantDetail(db, during, "too new"); !strings.Contains(logReport(r, w.static).Error, "503") {
		t.Errorf("%+v", r.Logs)
	}
	st.Check(t, os.RemoveAll(w.Data.Cache("")))
	w.static.Set(cttest.Faults{})
	_, db = w.after(time.Hour)
	w.Expect(db, "good", before, during)

	w.static.AddUnparsable()
	beyond := w.issue(w.full, w.static)
	r, db = w.after(time.Hour)
	if w.Expect(db, "not-covered", beyond); logReport(r, w.static).Backlog != 2 || !strings.Contains(logReport(r, w.static).Error, "cannot be parsed") {
		t.Errorf("%+v", r.Logs)
	}

	c := w.issue(w.full, w.older)
	_, db = w.after(2 * day)
	w.Expect(db, "good", c)
	w.older.Fork(0)
	w.issue(w.full, w.older)
	r, db = w.after(time.Hour)
	if w.Expect(db, "not-covered", c); !logReport(r, w.older).Withdrawn {
		t.Errorf("%+v", r.Logs)
	}

	w.Configure(fmt.Sprintf("withdraw = [%q]", config.LogID(w.static.ID)))
	_, db = w.after(time.Hour)
	w.Expect(db, "not-covered", before)
	w.ExpectClean()
}

func TestLogThatHangsDelaysNoOther(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, `deadline = "3s"`)
	c, behind := w.issue(w.full, w.static), w.issue(w.full, w.older)
	w.older.Set(cttest.Faults{Rewrite: func(request string, body []byte) []byte {
		if strings.Contains(request, "get-entries") {
			<-t.Context().Done()
		}
		return body
	}})
	r, db := w.after(2 * day)
	w.Expect(db, "good", c)
	if w.wantDetail(db, behind, "covers nothing yet"); logReport(r, w.older).Backlog != 1 || gaps(r) != "" {
		t.Errorf("%+v", r.Report)
	}
}

// Coverage starts a merge delay after the start index, and ends at retirement.
func TestEndsOfALog(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, "")
	w.Configure(fmt.Sprintf("start = {%q = 1}", config.LogID(w.static.ID)))
	var c []*simpki.Certificate
	for range 4 {
		c = append(c, w.issue(w.full, w.static))
		w.Advance(time.Hour)
	}
	_, db := w.after(time.Hour)
	w.wantDetail(db, c[0], "too old by 1h10m1s")
	w.Expect(db, "good", c[2], c[3])

	retired := w.static.Describe(formats.StaticCT)
	retired.State, retired.Retired = ct.Retired, c[3].NotBefore
	w.web.Put("logs", cttest.List(retired))
	w.static.Set(cttest.Faults{Down: true})
	_, db = w.after(time.Hour)
	w.Expect(db, "good", c[2])
	w.Expect(db, "not-covered", c[3])
	w.ExpectClean()
}

// Entries of an issuer that the release lacks are not kept, so they must not be
// claimed when it joins, or comes back.
func TestIssuerThatJoinsLate(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, "")
	w.web.Put("ccadb", st.CCADB(t, w.rows[0], w.rows[2]))
	missed := w.issue(w.full, w.static)
	w.after(time.Hour)
	w.web.Put("ccadb", st.CCADB(t, w.rows...))
	kept := w.issue(w.full, w.static)
	_, db := w.after(time.Hour)
	w.wantDetail(db, missed, "before the release kept this issuer's entries")
	w.Expect(db, "good", kept)

	w.Request(publisher.Request{Remove: []formats.Issuer{w.full.Issuer}})
	later := w.issue(w.full, w.static)
	_, db = w.after(time.Hour)
	w.Expect(db, "not-covered", missed, kept)
	w.Expect(db, "good", later)
	w.ExpectClean()
}

func TestAuditorChecksReadings(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	base := newWebPKI(t, "")
	base.issue(base.full, base.older)
	base.after(time.Hour)
	for name, alter := range map[string]func(*formats.Reading){
		"no merge delay":       func(r *formats.Reading) { r.MMD = 0 },
		"a head of its own":    func(r *formats.Reading) { r.Head.Millis += 86400_000 },
		"a root of its own":    func(r *formats.Reading) { r.Frontier[0][0]++ },
		"entries that are not": func(r *formats.Reading) { r.End *= 2 },
	} {
		w := base.Fork()
		st.Must(w.Forge(t.Context(), stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
			in := st.Must(derive.Load(t.Context(), blobs, r))(t)
			reading := st.Must(in.LoadReadings(t.Context(), blobs))(t)[base.older.ID]
			alter(reading)
			in.Readings[base.older.ID] = formats.RefOf(reading.Marshal())
			r.Inputs = blobs.Put(in.Marshal())
			return logwriter.Store{Dir: w.Data.Public()}.PutBlob(reading.Marshal())
		}}))(t)
		if got := st.Codes(st.Must(w.Audit(t.Context(), w.Policy()))(t).Findings); got != "malformed" {
			t.Errorf("%s: the audit finds %q", name, got)
		}
	}
}

func TestSchedule(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, "")
	c := w.issue(w.full, w.static)
	// run runs the schedule until done is closed, and returns what it published.
	run := func(done <-chan struct{}, progress func(string, int64, int64), published func()) (releases []uint64) {
		ctx, stop := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		wg.Go(func() {
			publisher.Run(ctx, string(w.Data), publisher.Options{Signer: w.Signer, Now: w.Now, Progress: progress}, func(_ *publisher.Report, s *publisher.Sealed) {
				releases = append(releases, s.Release)
				published()
			})
		})
		<-done
		stop()
		wg.Wait()
		return releases
	}
	untilRelease := func() []uint64 {
		done := make(chan struct{})
		return run(done, nil, sync.OnceFunc(func() { close(done) }))
	}
	if got := untilRelease(); !slices.Equal(got, []uint64{1}) {
		t.Fatalf("a new log gives the releases %v", got)
	}

	// Before the next is due, a restart only reads ahead.
	w.Advance(6*time.Hour - time.Second)
	w.issue(w.full, w.static)
	read := make(chan struct{})
	closeRead := sync.OnceFunc(func() { close(read) })
	if got := run(read, func(task string, done, _ int64) {
		if strings.Contains(task, "Static") && done == 1 {
			closeRead()
		}
	}, closeRead); got != nil {
		t.Fatalf("before its time, the releases %v", got)
	}
	w.static.Requests()
	w.Advance(time.Second)
	if got, requests := untilRelease(), w.static.Requests(); !slices.Equal(got, []uint64{2}) || strings.Contains(strings.Join(requests, " "), "tile/data") {
		t.Fatalf("the releases %v, after the requests %q", got, requests)
	}
	w.Expect(w.Sync(), "good", c)
}

// A release that a stop or a late cosigner left open does not wait for the next.
func TestScheduleSealsAnOpenRelease(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, "")
	c := w.issue(w.full, w.static)
	w.Advance(time.Hour)
	p := st.Must(w.Publisher(t.Context()))(t)
	st.Must(p.Propose(t.Context(), publisher.Request{}))(t)
	st.Check(t, p.Close())

	// Reading ahead comes after sealing.
	w.issue(w.full, w.static)
	ctx, stop := context.WithCancel(t.Context())
	opts := publisher.Options{Signer: w.Signer, Now: w.Now, Progress: func(string, int64, int64) { stop() }}
	publisher.Run(ctx, string(w.Data), opts, func(r *publisher.Report, _ *publisher.Sealed) {
		t.Errorf("release %d was not due", r.Release)
		stop()
	})
	w.Expect(w.Sync(), "good", c)
}

// TestCTAuditOfAnHonestHistory has entries come late, twice and out of order, over
// enough days for their shards to be widened and merged.
func TestCTAuditOfAnHonestHistory(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, random := newWebPKI(t, ""), rand.New(rand.NewPCG(3, 4))
	var promised []*simpki.Precertificate
	for range 10 {
		for range 3 {
			w.Advance(time.Duration(random.IntN(8*3600)) * time.Second)
			promised = append(promised, w.full.Precertificate(w.Now(), time.Duration(3+random.IntN(30))*day, simpki.Profile{}))
			w.static.Submit(promised[len(promised)-1])
			w.older.Submit(promised[random.IntN(len(promised))])
		}
		w.after(time.Hour)
	}
	r := st.Must(auditor.Audit(t.Context(), auditor.Options{
		Policy: st.Must(formats.ParsePolicy(w.Policy()))(t), Sources: []string{w.Data.Public()},
		CTSample: auditor.AllEntries, AllowPrivate: true, Now: w.Now,
	}))(t)
	if r.Verdict() != auditor.Clean || !strings.Contains(st.Codes(r.Notes), string(auditor.CTRead)) {
		t.Errorf("%+v", r)
	}
}
