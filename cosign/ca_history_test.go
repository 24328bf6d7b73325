package cosign_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

const (
	day  = simpki.Day
	week = 7 * day
)

// A caWorld has a CA cosigner whose records are the folder "own".
type caWorld struct {
	*st.World
	cosigner *stage.Cosigner
}

// enrol adds the cosigner, which speaks for the world's CA unless ca says otherwise.
func enrol(w *st.World, ca cosign.CA) caWorld {
	if ca.Paths = []string{filepath.Join(w.Dir, "own")}; ca.Issuers == nil {
		ca.Issuers = []formats.Issuer{w.CA.Issuer}
	}
	return caWorld{w, st.Must(w.AddCA(w.T.Context(), "ca", ca, 0))(w.T)}
}

// keep writes one of the CA's records, dated by the world's clock.
func (w caWorld) keep(name string, data []byte) {
	st.Check(w.T, os.Chtimes(st.Must(w.Write("own/"+name, data))(w.T), w.Now(), w.Now()))
}

func (w caWorld) propose(paths ...string) error {
	return st.Must(w.Release(w.T.Context(), publisher.Request{Paths: paths}))(w.T).Refusals["ca"]
}

func (w caWorld) forge(f stage.Forgery) error {
	return st.Must(w.Forge(w.T.Context(), f))(w.T).Refusals["ca"]
}

// withCRLs is a forgery that has only the given CRLs of the world's CA, and carries nothing over.
func (w caWorld) withCRLs(crls ...[]byte) stage.Forgery {
	return stage.Forgery{Uncarried: true, Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
		m := in.ByIssuer[w.CA.Issuer]
		m.CRLs, m.Carried = nil, nil
		for _, crl := range crls {
			m.CRLs = append(m.CRLs, blobs.Put(crl))
		}
		return nil
	}}
}

func withLists(t *testing.T, alter func(*formats.Lists)) stage.Forgery {
	return stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
		lists := st.Must(blob.Parse(t.Context(), blobs, r.Lists.Full, formats.ParseLists))(t)
		alter(lists)
		r.Lists = formats.Table{Full: blobs.Put(lists.Marshal())}
		return nil
	}}
}

func wantBlame(t *testing.T, err error, c *simpki.Certificate, text string) {
	t.Helper()
	wantRefusal(t, err, text)
	wantRefusal(t, err, c.Serial.String())
}

// underEachRules runs a test on a log of each version of the rules. lost is how a
// CA then says that a final revocation has gone.
func underEachRules(t *testing.T, name string, test func(t *testing.T, w caWorld, lost string)) {
	for rules, lost := range map[uint64]string{1: "no longer reads revoked", 2: "is not carried over"} {
		t.Run(fmt.Sprintf("%s/rules %d", name, rules), func(t *testing.T) {
			t.Parallel()
			test(t, enrol(st.NewUnder(t, rules), cosign.CA{}), lost)
		})
	}
}

// recordKinds are the least that a CA may have.
var recordKinds = map[string]func(caWorld, *simpki.CA){
	"index":        func(w caWorld, ca *simpki.CA) { w.keep("index.txt", ca.Index()) },
	"certificates": func(w caWorld, ca *simpki.CA) { w.keep("issued.pem", simpki.PEM(ca.Issued...)) },
	"CRL":          func(w caWorld, ca *simpki.CA) { w.keep("crl", ca.CRL(w.Now(), week)) },
}

func TestCARefusesTakingBack(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for kind, record := range recordKinds {
		underEachRules(t, kind, func(t *testing.T, w caWorld, lost string) {
			w.Configure(`channels = ["all", "priority"]`)
			c := w.Issue(5, 0)[0]
			crls := map[string][]byte{"clean": w.CA.CRL(w.Now(), week)}
			for _, step := range []struct {
				name   string
				reason int
			}{{"held", simpki.Hold}, {"superseded", simpki.Superseded}, {"last", simpki.KeyCompromise}} {
				w.Advance(time.Minute)
				c.Revoke(w.Now(), step.reason)
				crls[step.name] = w.CA.CRL(w.Now(), week)
			}
			record(w, w.CA)
			w.Publish(w.Files(simpki.PEM(w.CA.Issued...), crls["last"])...)
			w.Advance(time.Minute)

			wantBlame(t, w.forge(w.withCRLs(crls["clean"])), c, lost)
			wantBlame(t, w.forge(w.withCRLs(crls["held"])), c, lost)
			wantBlame(t, w.forge(w.withCRLs(crls["superseded"])), c, lost)
			wantBlame(t, w.forge(w.withCRLs()), c, lost)
			st.Check(t, w.forge(w.withCRLs(crls["last"])))
			wantBlame(t, w.forge(withLists(t, func(l *formats.Lists) { l.Rows[0].Covered = formats.NewList(nil) })), c, "not covered")

			change := func(alter func(*derive.Inputs)) error {
				return w.forge(stage.Forgery{Inputs: func(in *derive.Inputs, _ *blob.Staged) error { alter(in); return nil }})
			}
			wantBlame(t, change(func(in *derive.Inputs) { m := in.ByIssuer[w.CA.Issuer]; m.CT, m.Shards = true, nil }), c, "no longer reads revoked")
			wantRefusal(t, change(func(in *derive.Inputs) { delete(in.ByIssuer, w.CA.Issuer) }), "without announcing")
		})
	}
}

func TestCARefusesTakingBackAHoldOrAResponse(t *testing.T) {
	t.Parallel()
	underEachRules(t, "index", takeBackAHoldOrAResponse)
}

func takeBackAHoldOrAResponse(t *testing.T, w caWorld, lost string) {
	c := w.Issue(3, 0)
	clean := w.CA.CRL(w.Now(), week)
	w.Advance(time.Minute)
	c[0].Revoke(w.Now(), simpki.Hold)
	held := w.CA.CRL(w.Now(), week)
	w.Advance(time.Minute)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("index.txt", w.CA.Index())
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), held, c[1].OCSP(w.Now(), time.Hour))...)
	w.Advance(2 * time.Hour)
	wantBlame(t, w.forge(w.withCRLs(clean)), c[0], "no longer reads revoked")
	wantBlame(t, w.forge(stage.Forgery{Uncarried: true, Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
		m := in.ByIssuer[w.CA.Issuer]
		m.CRLs, m.Packs = []formats.Ref{blobs.Put(held)}, nil
		return nil
	}}), c[1], lost)
}

func TestCALetsItsIssuerExpire(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	w.Issue(3, 0)[0].Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("index.txt", w.CA.Index())
	w.Publish(w.Everything()...)
	wantRefusal(t, w.forge(stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
		r.Issuers = formats.Table{Full: blobs.Put(formats.Issuers{}.Marshal())}
		return nil
	}}), "tables and its inputs disagree")
	w.SetTime(w.CA.Self.NotAfter.Add(time.Second))
	st.Check(t, w.forge(stage.Forgery{Inputs: func(in *derive.Inputs, _ *blob.Staged) error {
		delete(in.ByIssuer, w.CA.Issuer)
		return nil
	}}))
}

func TestCARefusesToWaitForAPostdatedRevocation(t *testing.T) {
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	c := w.Issue(8, 0)
	inputs := w.Everything()
	for _, c := range c {
		c.Revoke(w.Now().Add(week), simpki.KeyCompromise)
	}
	w.keep("index.txt", w.CA.Index())
	w.Publish(inputs...)
	w.Advance(2 * day)
	err := w.propose()
	wantRefusal(t, err, "is revoked, but reads good")
	wantRefusal(t, err, "and 3 more")
}

func TestCASignsARemoval(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, sealed := range []bool{true, false} {
		w := enrol(st.New(t), cosign.CA{})
		w.Issue(3, 0)[0].Revoke(w.Now(), simpki.KeyCompromise)
		w.keep("index.txt", w.CA.Index())
		w.Publish(append(w.Everything(), w.Files(simpki.PEM(simpki.NewCA("Another", nil, w.Now()).Self))...)...)
		w.cosigner.Down.Store(!sealed)
		round := st.Must(w.Release(t.Context(), publisher.Request{Remove: []formats.Issuer{w.CA.Issuer}}))(t)
		st.Check(t, round.Refusals["ca"])
		w.cosigner.Down.Store(false)
		w.Publish()
	}
}

// The publisher never sees the certificate, so it cannot know its expiry. Rules 1
// then keep the revocation for a week, which will not do if a list still has it.
func TestCALetsADroppedSerialGo(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for i := range 4 {
		kind, early := []string{"index", "CRL"}[i%2], i >= 2
		w := enrol(st.NewUnder(t, 1), cosign.CA{})
		c := w.Issue(1, 0)[0]
		c.Revoke(w.Now(), simpki.KeyCompromise)
		recordKinds[kind](w, w.CA)
		w.Publish(w.Files(simpki.PEM(w.CA.Self), w.CA.CRL(w.Now(), week))...)
		w.Advance(day)
		without := w.CA.Shard("", nil, w.Now(), 30*day)
		w.Publish(w.Files(without)...)
		if early {
			wantBlame(t, w.forge(w.withCRLs(without)), c, "no longer reads revoked")
			continue
		}
		if w.Advance(week + time.Hour); kind == "index" {
			wantBlame(t, w.propose(), c, "issue a CRL")
			continue
		}
		w.Publish()
		w.Expect(w.Sync(), "not-covered", c)
	}
}

func TestCAKeepsADroppedSerial(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, kind := range []string{"index", "CRL"} {
		w := enrol(st.New(t), cosign.CA{})
		c := w.Issue(1, 0)[0]
		c.Revoke(w.Now(), simpki.KeyCompromise)
		recordKinds[kind](w, w.CA)
		w.Publish(w.Files(simpki.PEM(w.CA.Self), w.CA.CRL(w.Now(), week))...)
		w.Advance(day)
		without := w.CA.Shard("", nil, w.Now(), 30*day)
		w.Publish(w.Files(without)...)
		w.Advance(week + time.Hour)
		wantBlame(t, w.forge(w.withCRLs(without)), c, "is not carried over")
		w.Publish()
		w.Expect(w.Sync(), "revoked", c)
	}
}

func TestCAWarnsOfARevocationItUndid(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, rules := range []uint64{1, 2} {
		undoARevocation(t, st.NewUnder(t, rules))
	}
}

func undoARevocation(t *testing.T, world *st.World) {
	var log bytes.Buffer
	w := enrol(world, cosign.CA{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	c := w.Issue(3, 0)[0]
	c.Revoke(w.Now(), simpki.Superseded)
	w.keep("index.txt", w.CA.Index())
	w.Publish(w.Everything()...)
	c.Restore()
	for range 2 {
		w.Advance(10 * day)
		w.keep("index.txt", w.CA.Index())
		log.Reset()
		w.Publish(w.Everything()...)
		if !strings.Contains(log.String(), "WARN") || !strings.Contains(log.String(), c.Serial.String()) {
			t.Errorf("no warning in %q", &log)
		}
	}
	w.Expect(w.Sync(), "revoked", c)
}

func TestCAGoesByItsNewestRecords(t *testing.T) {
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	c := w.Issue(3, 0)
	c[0].Revoke(w.Now(), simpki.Superseded) // a mistake, which the publisher never sees
	w.keep("1.crl", w.CA.CRL(w.Now(), week))
	c[0].Restore()
	w.keep("before/index.txt", w.CA.Index())
	w.Advance(time.Hour)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("index.txt", w.CA.Index())
	w.keep("2.crl", w.CA.CRL(w.Now(), week))
	w.Advance(2 * day)
	w.Publish(w.Everything()...)
}

func TestCAAllowsForAnExportOlderThanTheCRL(t *testing.T) {
	t.Parallel()
	underEachRules(t, "index", exportBeforeTheCRL)
}

func exportBeforeTheCRL(t *testing.T, w caWorld, lost string) {
	c := w.Issue(3, 0)[0]
	w.keep("index.txt", w.CA.Index())
	clean := w.CA.CRL(w.Now(), week)
	w.Advance(time.Hour)
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	wantBlame(t, w.forge(w.withCRLs(clean)), c, lost)
	w.Advance(2 * day)
	wantBlame(t, w.propose(w.Everything()...), c, "valid in the CA's records")
}

// The CA goes on signing CRLs, and the publisher stays with the first.
func TestCARefusesAReplacedCRL(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for name, c := range map[string]struct {
		before  int
		change  func(*simpki.Certificate)
		refusal string
	}{
		"no change":     {simpki.Superseded, func(*simpki.Certificate) {}, ""},
		"a lifted hold": {simpki.Hold, (*simpki.Certificate).Restore, "a CRL that the CA has replaced"},
		"a new reason":  {simpki.Superseded, func(c *simpki.Certificate) { c.Reason = simpki.KeyCompromise }, "for another reason"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := enrol(st.New(t), cosign.CA{})
			w.Configure(`channels = ["all", "priority"]`)
			certificate := w.Issue(3, 0)[0]
			certificate.Revoke(w.Now(), c.before)
			first := w.CA.CRL(w.Now(), 365*day)
			w.keep("1.crl", first)
			w.Publish(w.Files(simpki.PEM(w.CA.Issued...), first)...)
			w.Advance(20 * time.Hour)
			c.change(certificate)
			w.keep("2.crl", w.CA.CRL(w.Now(), 365*day))
			w.Advance(4 * time.Hour)
			w.Publish()
			w.Advance(time.Second)
			w.keep("3.crl", w.CA.CRL(w.Now(), 365*day))
			if err := w.propose(); c.refusal == "" {
				wantRefusal(t, err, "the release rests on a CRL")
			} else {
				wantBlame(t, err, certificate, c.refusal)
			}
		})
	}
}

func TestCALimitsCRLAge(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, limit := range []time.Duration{0, 300 * day} {
		w := enrol(st.New(t), cosign.CA{MaxCRLAge: limit})
		w.Issue(3, 0)
		w.keep("index.txt", w.CA.Index())
		w.Publish(w.Files(simpki.PEM(w.CA.Issued...), w.CA.CRL(w.Now().Add(-300*day), 365*day))...)
		w.Advance(time.Second)
		if err := w.propose(); limit == 0 {
			st.Check(t, err)
		} else {
			wantRefusal(t, err, "older than the CA's limit")
		}
	}
}

func TestCASuggestsNoDeltas(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	c := w.Issue(20, 0)[0]
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("index.txt", w.CA.Index())
	policy := w.Policy()
	st.Check(t, w.IgnoreCAs())
	w.Hide(w.CA.Issuer, c.Serial)
	err := w.propose(w.Everything()...)
	if wantBlame(t, err, c, "wrong answer"); strings.Contains(err.Error(), "--no-deltas") {
		t.Errorf("that cannot mend a full filter: %v", err)
	}
	w.Formats = nil
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), policy, 0o644))
	wantBlame(t, w.propose(), c, "publish --no-deltas")
	st.Check(t, st.Must(w.Release(t.Context(), publisher.Request{NoDeltas: true}))(t).Refusals["ca"])
}
