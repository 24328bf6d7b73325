package inquiry_test

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/tools/inquiry"
)

// TestRevokedAgreesWithFilter follows revocations, holds and lifted holds, which
// come by CRL or by OCSP.
func TestRevokedAgreesWithFilter(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, random := world{st.New(t)}, rand.New(rand.NewPCG(1, 2))
	certificates := w.Issue(40, 0)
	reasons := map[int]string{0: "unspecified", simpki.KeyCompromise: "keyCompromise", simpki.Superseded: "superseded", simpki.Hold: "certificateHold"}
	codes := slices.Sorted(maps.Keys(reasons))
	var sizes []int
	for round := range 5 {
		var changed [][]byte
		for _, c := range certificates {
			switch {
			case c.Revoked() && c.Reason == simpki.Hold:
				c.Restore()
			case !c.Revoked() && random.IntN(5) == 0:
				c.Revoke(w.Now().Add(-time.Minute), codes[random.IntN(len(codes))])
			default:
				continue
			}
			changed = append(changed, c.OCSP(w.Now(), simpki.Day))
		}
		if round == 4 {
			w.Publish(w.Files(changed...)...)
		} else {
			w.Publish(w.Everything()...)
		}
		db, list := w.Sync(), st.Must(w.release(0).Revoked(t.Context(), w.CA.Issuer))(t)
		listed := 0
		for _, c := range certificates {
			i := slices.IndexFunc(list.Revoked, func(r inquiry.Revocation) bool { return r.Serial == c.Serial })
			if answer := w.Answer(db, c); (answer == "revoked") != (i >= 0) || c.Revoked() && i < 0 {
				t.Fatalf("round %d: %s reads %s, and is at %d in the list", round, c.Serial, answer, i)
			}
			if i >= 0 {
				if listed++; c.Revoked() && (!list.Revoked[i].Time.Equal(c.RevokedAt) || list.Revoked[i].Reason != reasons[c.Reason]) {
					t.Fatalf("round %d: %+v, want %v and reason %d", round, list.Revoked[i], c.RevokedAt, c.Reason)
				}
			}
		}
		if listed == 0 || listed != len(list.Revoked) || len(list.Gaps) > 0 {
			t.Fatalf("round %d: %d of the certificates are in %+v", round, listed, list)
		}
		sizes = append(sizes, listed)
		w.Advance(time.Hour)
	}
	for i, want := range sizes {
		if got := st.Must(w.release(uint64(i+1)).Revoked(t.Context(), w.CA.Issuer))(t); len(got.Revoked) != want {
			t.Errorf("release %d has %d, and had %d", i+1, len(got.Revoked), want)
		}
	}

	w.Advance(8 * simpki.Day)
	w.Publish()
	list := st.Must(w.release(0).Revoked(t.Context(), w.CA.Issuer))(t)
	if len(list.Revoked) == 0 || !slices.ContainsFunc(list.Gaps, func(g formats.Gap) bool { return g.Code == "stale-crl" }) {
		t.Fatalf("with a stale CRL: %+v", list)
	}
	i := slices.IndexFunc(list.Revoked, func(r inquiry.Revocation) bool {
		_, err := os.Stat(filepath.Join(w.Data.Public(), public.BlobPath(r.Input)))
		return err == nil
	})
	w.without(public.BlobPath(list.Revoked[i].Input), func() {
		_, err := w.release(0).Revoked(t.Context(), w.CA.Issuer)
		wantIs(t, err, inquiry.ErrInconclusive, "pruned")
	})
}

func TestReleaseIsVerified(t *testing.T) {
	t.Parallel()
	w := world{st.New(t)}
	w.Publish(w.Everything()...)
	fork := world{w.Fork()}
	for _, w := range []world{w, w, fork, fork} {
		w.Advance(time.Hour)
		w.Publish(w.Everything()...)
	}
	_, err := w.log().Release(t.Context(), 4)
	st.WantError(t, err, "the latest is 3")

	log := w.log()
	log.Seen = fork.release(2).Release
	if _, err := log.Release(t.Context(), 0); !errors.Is(err, public.ErrFork) {
		t.Errorf("after a release of a fork: %v", err)
	}
	log.Seen = &formats.Release{Number: 4}
	_, err = log.Release(t.Context(), 0)
	wantIs(t, err, inquiry.ErrInconclusive, "the database has release 4")

	for _, from := range []string{filepath.Join(fork.Data.Public(), "bundles", "2"), filepath.Join(w.Data.Public(), "bundles", "1")} {
		st.Check(t, os.WriteFile(filepath.Join(w.Data.Public(), "bundles", "2"), st.Must(os.ReadFile(from))(t), 0o644))
		_, err = w.log().Release(t.Context(), 2)
		wantIs(t, err, inquiry.ErrInconclusive, "not release 2 of the log")
	}

	// The policy now demands a signature that the latest release lacks.
	w.OwnCA()
	_, err = w.log().Release(t.Context(), 0)
	st.WantError(t, err, "needs 1 ca signature")
	w.Advance(time.Hour)
	w.Publish(w.Everything()...)
	st.Check(t, w.release(0).Shortfall)
	st.WantError(t, w.release(3).Shortfall, "needs 1 ca signature")
}

func TestIssuerNames(t *testing.T) {
	t.Parallel()
	w := world{st.New(t)}
	twin, other := simpki.NewCA("Twin CA", nil, w.Now()), simpki.NewCA("Twin CA", nil, w.Now())
	hash := w.CA.Issuer.String()
	mimic := simpki.NewCA(hash[:6], nil, w.Now())
	w.Publish(w.Files(simpki.PEM(w.CA.Self, twin.Self, other.Self, mimic.Self))...)
	r := w.release(0)
	for _, name := range []string{"Test CA", " test  ca", "CN=Test CA", hash, strings.ToUpper(hash[:12]), w.Files(simpki.PEM(w.CA.Self))[0]} {
		if got := st.Must(r.Issuer(t.Context(), name))(t); got != w.CA.Issuer {
			t.Errorf("%q gives %s", name, got)
		}
	}
	for name, want := range map[string]string{
		"Twin CA": "fits 2 issuers", hash[:6]: "fits 2 issuers", "Test": "did you mean Test CA", "ca.pem": "is not a file", "": "no issuer",
		w.Files(w.Issue(1, 0)[0].DER)[0]:                     "does not start with a CA",
		w.Files(simpki.NewCA("X", nil, w.Now()).Self.DER)[0]: "does not have the issuer",
	} {
		_, err := r.Issuer(t.Context(), name)
		st.WantError(t, err, want)
	}
}

func TestCSV(t *testing.T) {
	t.Parallel()
	at := time.Date(2025, 1, 2, 3, 4, 5, 0, time.UTC)
	list := inquiry.Revocations{Revoked: []inquiry.Revocation{
		{Serial: "\x00\x99", Time: at, Reason: "superseded", Name: `CN=A, O="B"`},
		{Serial: "\x1e\x10", Reason: "unspecified", Name: " =1+1;@A1;x"},
	}}
	var out bytes.Buffer
	st.Check(t, list.WriteCSV(&out))
	got := fmt.Sprintf("%q", st.Must(csv.NewReader(&out).ReadAll())(t)[1:])
	if want := `[["0x0099" "2025-01-02T03:04:05Z" "superseded" "CN=A, O=\"B\""] ["0x1e10" "" "unspecified" "' =1+1;'@A1;x"]]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestFetch(t *testing.T) {
	t.Parallel()
	w := world{st.New(t)}
	c := w.Issue(4, 0)
	c[0].Revoke(w.Now(), simpki.KeyCompromise)
	online := simpki.NewCA("../../CON: \x1b[2J", nil, w.Now())
	o := []*simpki.Certificate{online.Issue(w.Now(), simpki.Day), online.Issue(w.Now(), simpki.Day)}
	o[0].Revoke(w.Now(), simpki.Superseded)
	crl := w.CA.CRL(w.Now(), simpki.Day)
	odd := fmt.Appendf(nil, "serial,expiry,issuer\n-0x81,2030-01-01T00:00:01Z,%s\n0x80,2030-01-01T00:00:01Z,%[1]s\n", w.CA.Issuer)
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), simpki.PEM(online.Issued...), odd, crl, o[0].OCSP(w.Now(), simpki.Day), o[1].OCSP(w.Now(), simpki.Day))...)
	r, dir, all := w.release(0), filepath.Join(t.TempDir(), "inputs"), inquiry.Selection{Universe: true}

	w.without(public.BlobPath(formats.Sum(crl)), func() {
		_, err := r.Fetch(t.Context(), dir, all)
		wantIs(t, err, inquiry.ErrInconclusive, "lacks 1 of the")
	})
	fetched := st.Must(r.Fetch(t.Context(), dir, all))(t)
	if fetched.Issuers != 2 || fetched.Fetched != 1 || fetched.Kept < 5 {
		t.Fatalf("resuming: %+v", fetched)
	}
	whole := st.Snapshot(t, dir)
	if whole[filepath.Join(dir, fmt.Sprintf("test-ca-%.16s", w.CA.Issuer), fmt.Sprintf("%.16s.crl", formats.Sum(crl)))] != formats.Sum(crl) {
		t.Errorf("the CRL is not in %v", whole)
	}
	for path := range whole {
		if name := filepath.ToSlash(path[len(dir):]); strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-./") != "" || strings.Contains(name, "..") {
			t.Errorf("unsafe name %q", name)
		}
		if ext := filepath.Ext(path); ext != "" && ext != ".csv" {
			st.Check(t, os.Truncate(path, 40))
		}
	}
	if st.Must(r.Fetch(t.Context(), dir, all))(t); !maps.Equal(st.Snapshot(t, dir), whole) {
		t.Error("damaged files were not fetched again")
	}

	// Another publisher makes the same filter of them.
	second := world{st.New(t)}
	second.Publish(dir)
	ours, _ := r.Filter(formats.ChannelAll, "clubcard")
	if theirs, _ := second.release(0).Filter(formats.ChannelAll, "clubcard"); theirs.Full != ours.Full {
		t.Errorf("published again, the filter is %v and not %v", theirs.Full, ours.Full)
	}
	db := second.Sync()
	second.Expect(db, "revoked", c[0], o[0])
	second.Expect(db, "good", c[1], o[1])
	var lists []byte
	for _, path := range st.Must(filepath.Glob(filepath.Join(dir, "*", "*.csv")))(t) {
		lists = append(lists, st.Must(os.ReadFile(path))(t)...)
	}
	if !bytes.Contains(lists, []byte("\n-0x81,")) || !bytes.Contains(lists, []byte("\n0x0080,")) {
		t.Errorf("the lists are:\n%s", lists)
	}

	if got := st.Must(r.Fetch(t.Context(), t.TempDir(), inquiry.Selection{Issuers: []formats.Issuer{online.Issuer}}))(t); got != (inquiry.Fetched{Issuers: 1, Fetched: 2}) {
		t.Errorf("one issuer: %+v", got)
	}
	w.Advance(time.Hour)
	w.Publish(w.Everything()...)
	_, err := w.release(0).Fetch(t.Context(), dir, all)
	st.WantError(t, err, "has inputs of release 1")
	_, err = w.release(0).Fetch(t.Context(), w.Dir, all)
	st.WantError(t, err, "has other files")
}
