package auditor_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/patch"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/simpki"
	"github.com/limelite-pki/limelite/internal/stage"
	st "github.com/limelite-pki/limelite/internal/stagetest"
	"github.com/limelite-pki/limelite/logserver"
)

// honest returns a world with one release, in which c[0] is revoked. c[1] has
// been revoked since, and the others are good.
func honest(t *testing.T) (w *st.World, c []*simpki.Certificate) {
	w = st.New(t)
	c = w.Issue(30, 0)
	c[0].Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Everything()...)
	w.Advance(time.Hour)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	return w, c
}

func TestLies(t *testing.T) {
	t.Parallel()
	base, c := honest(t)
	ctx, issuer, crl := t.Context(), base.CA.Issuer, base.CA.CRL(base.Now(), simpki.Day)
	build := func(format filter.Format, alter func(*filter.Block)) func(*st.World) {
		return func(w *st.World) {
			w.Formats = []filter.Format{stage.Lie{Format: format, Issuer: issuer, Alter: alter}}
			w.Publish(w.Files(crl)...)
		}
	}
	inputs := func(alter func(*formats.Manifest, *public.Staged)) func(*st.World) {
		return func(w *st.World) {
			st.Must(w.Forge(ctx, stage.Forgery{Inputs: func(in *derive.Inputs, blobs *public.Staged) error {
				alter(in.ByIssuer[issuer], blobs)
				return nil
			}}))(t)
		}
	}
	release := func(alter func(*formats.Release, *public.Staged)) func(*st.World) {
		return func(w *st.World) {
			st.Must(w.Forge(ctx, stage.Forgery{Release: func(r *formats.Release, blobs *public.Staged) error {
				alter(r, blobs)
				return nil
			}}))(t)
		}
	}
	hide := func(b *filter.Block) {
		b.Revoked, b.Fresh = stage.Without(b.Revoked, c[1].Serial), nil
	}
	frame := func(b *filter.Block) { b.Revoked = slices.Clone(b.Revoked).Append([]byte(c[2].Serial)) }
	first := st.Must(base.Head(ctx))(t).Last

	for _, lie := range []struct {
		name   string
		tell   func(*st.World)
		codes  string
		serial formats.Serial
	}{
		{"none", func(w *st.World) { w.Publish(w.Files(crl)...) }, "", ""},
		{"left out of the clubcard", build(clubcard.Format{}, hide), "omitted-revocation", c[1].Serial},
		{"left out of the cascade", build(cascade.Format{}, hide), "omitted-revocation", c[1].Serial},
		{"left out of the delta", build(clubcard.Format{}, func(b *filter.Block) { b.Fresh = nil }), "omitted-revocation", c[1].Serial},
		{"put in the clubcard", build(clubcard.Format{}, frame), "false-revocation", c[2].Serial},
		{"other bytes, same answers", build(cascade.Format{Compact: true}, func(*filter.Block) {}), "mismatch", ""},
		{"the CRL taken out", inputs(func(m *formats.Manifest, _ *public.Staged) { m.CRLs = nil }), "dropped-crl dropped-revocation", c[0].Serial},
		{"a revocation lifted", release(func(r *formats.Release, blobs *public.Staged) {
			r.Channels[0].Lifted = blobs.Put(formats.Lifted{issuer: {c[0].Serial}}.Marshal())
		}), "omitted-revocation", ""},
		{"a stale CRL passed off as fresh", func(w *st.World) {
			w.Advance(8 * simpki.Day)
			release(func(r *formats.Release, _ *public.Staged) { r.Issuers, r.Gaps = first.Issuers, first.Gaps })(w)
		}, "false-table", ""},
		{"a false patch", release(func(r *formats.Release, blobs *public.Staged) {
			r.Lists.Patch = blobs.Put(patch.Make(nil, make([]byte, r.Lists.Full.Size)))
		}), "bad-delta", ""},
		{"a false Merkle root", release(func(r *formats.Release, _ *public.Staged) { r.InputsRoot[0]++ }), "malformed", ""},
		{"two releases with one number", release(func(r *formats.Release, _ *public.Staged) {
			*r = *first
			r.Time = r.Time.Add(time.Second)
		}), "repeated-number", ""},
		{"a number passed over", release(func(r *formats.Release, _ *public.Staged) { r.Number++ }), "broken-chain", ""},
		{"time that runs back", func(w *st.World) {
			w.Advance(-61 * time.Minute)
			release(func(*formats.Release, *public.Staged) {})(w)
		}, "broken-chain", ""},
		{"a seal without its release", func(w *st.World) {
			st.Check(t, w.Append(ctx, formats.KindSeal, (&formats.Seal{Number: 2, Release: formats.RefOf(crl)}).Marshal()))
		}, "bad-seal", ""},
		{"an input with no leaf", func(w *st.World) {
			st.Must(w.Forge(ctx, stage.Forgery{
				Unlogged: []formats.Leaf{{Kind: formats.KindCRL, Ref: formats.RefOf(crl)}},
				Inputs: func(in *derive.Inputs, blobs *public.Staged) error {
					in.ByIssuer[issuer].CRLs = []formats.Ref{blobs.Put(crl)}
					return nil
				},
			}))(t)
		}, "not-logged", ""},
		{"an entry that is no leaf", func(w *st.World) {
			st.Check(t, w.WithLog(ctx, func(log logserver.Log) error { return log.Append(ctx, []byte("junk")) }))
		}, "malformed", ""},
	} {
		w := base.Fork()
		lie.tell(w)
		r := st.Must(w.Audit(ctx, w.Policy()))(t)
		if got := st.Codes(r.Findings); got != lie.codes || len(r.Inconclusive) > 0 {
			t.Errorf("%s: found %v and doubted %v, want %q", lie.name, r.Findings, r.Inconclusive, lie.codes)
		}
		for _, f := range r.Findings {
			if f.Code == auditor.OmittedRevocation && f.Input != formats.Sum(crl) {
				t.Errorf("%s: %v does not name the CRL", lie.name, f)
			}
		}
		named := func(f auditor.Finding) bool {
			return f.Serial == lie.serial && f.Issuer == issuer && strings.Contains(f.Text, lie.serial.String())
		}
		if lie.serial != "" && !slices.ContainsFunc(r.Findings, named) {
			t.Errorf("%s: %v does not name the serial", lie.name, r.Findings)
		}
	}
}

func TestSplitView(t *testing.T) {
	t.Parallel()
	w, _ := honest(t)
	behind, fork := w.Fork(), w.Fork()
	w.Publish(w.Everything()...)
	fork.Publish(fork.Everything()...)
	audit := func(want string, sources ...string) {
		t.Helper()
		if r := st.Must(w.Audit(t.Context(), w.Policy(), sources...))(t); st.Codes(r.Findings) != want || len(r.Inconclusive) > 0 {
			t.Errorf("%+v, want %q", r, want)
		}
	}
	audit("", behind.URL, w.Data.Public())
	audit("", fork.URL)
	audit("split-view", w.URL, fork.URL)
	fork.Publish()
	audit("split-view", w.URL, fork.Data.Public())

	// One server shows clients a bundle of the other view.
	bundle := st.Must(os.ReadFile(filepath.Join(w.Data.Public(), "bundle")))(t)
	st.Check(t, os.WriteFile(filepath.Join(fork.Data.Public(), "bundle"), bundle, 0o644))
	audit("split-view", fork.URL)
}

// Whatever happens to a file on the way, an honest publisher is not accused.
// If the audit needed the file, it says so.
func TestDamageIsInconclusive(t *testing.T) {
	t.Parallel()
	w, _ := honest(t)
	w.Publish(w.Everything()...)
	mirror, policy := w.Fork(), w.Policy()
	for path := range st.Snapshot(t, w.Data.Public()) {
		data := st.Must(os.ReadFile(path))(t)
		if len(data) == 0 || strings.Contains(path, ".state") {
			continue
		}
		flipped := slices.Clone(data)
		flipped[len(data)/2] ^= 1
		for _, damage := range []func() error{
			func() error { return os.WriteFile(path, flipped, 0o644) },
			func() error { return os.Remove(path) },
		} {
			st.Check(t, damage())
			r, err := w.Audit(t.Context(), policy, w.Data.Public())
			blob := strings.Contains(path, "blobs")
			if (err != nil) != (filepath.Base(path) == "checkpoint") || err == nil && (len(r.Findings) > 0 || blob && len(r.Inconclusive) == 0) {
				t.Errorf("%s: %+v, %v", path, r, err)
			}
			if blob {
				if r := st.Must(w.Audit(t.Context(), policy, w.Data.Public(), mirror.Data.Public()))(t); len(r.Findings)+len(r.Inconclusive) > 0 {
					t.Errorf("%s, with a mirror: %+v", path, r)
				}
			}
		}
		st.Check(t, os.WriteFile(path, data, 0o644))
	}
}

func TestStoppedLog(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	expect := func(want string) {
		t.Helper()
		if r := st.Must(w.Audit(t.Context(), w.Policy()))(t); len(r.Findings) > 0 || st.Codes(r.Inconclusive) != want {
			t.Errorf("%+v, want %q", r, want)
		}
	}
	expect("no-release")
	w.Publish(w.Everything()...)
	w.OwnCA()
	expect("below-quorum")
	w.Publish()
	expect("")
	w.Advance(4 * simpki.Day)
	expect("no-release")
}
