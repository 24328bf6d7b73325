package client_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestTakesTheShorterPath(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, certificates := bulky(t)
	formatNames := []string{"clubcard", "cascade"}
	for release := 1; release <= 8; release++ {
		certificates[release-1].Revoke(w.Now(), simpki.KeyCompromise)
		bulk(w, certificates)
		for _, format := range formatNames {
			dir := filepath.Join(w.Dir, fmt.Sprint(format, release))
			st.Must(client.Update(t.Context(), dir, client.Options{Policy: w.Policy(), Source: w.URL, Format: format, Now: w.Now}))(t)
		}
	}
	last := st.Must(w.Head(t.Context()))(t).Last
	for _, format := range formatNames {
		f, _ := last.Filter("all", format)
		took := map[bool]int{}
		for held := 1; held < 8; held++ {
			dir := filepath.Join(w.Dir, fmt.Sprint(format, held))
			db, read, err := tapped(w, dir, client.Options{}, nil)
			st.Check(t, err)
			w.Expect(db, "revoked", certificates...)
			full := read[public.BlobPath(f.Full.Digest)] != nil
			took[full]++
			// A policy with one more comment forces the full filter.
			forced, _, err := tapped(w, dir, client.Options{Policy: w.Policy("#")}, nil)
			st.Check(t, err)
			if got, limit := db.Info().Downloaded, forced.Info().Downloaded; got > limit || !full && got == limit {
				t.Errorf("%s from release %d: %d bytes, and the full filter takes %d", format, held, got, limit)
			}
		}
		if took[false] == 0 || format == "clubcard" && took[true] == 0 {
			t.Errorf("%s: the full filter was taken %d times, and deltas %d", format, took[true], took[false])
		}

		// A delta that has gone is no reason to fail.
		db, _, err := tapped(w, filepath.Join(w.Dir, format+"7"), client.Options{}, func(path string, data []byte) []byte {
			if path == public.BlobPath(f.Download().Digest) {
				return nil
			}
			return data
		})
		st.Check(t, err)
		w.Expect(db, "revoked", certificates...)
	}
}

// The CA signs releases 1 and 3, and release 2 hides a revocation from its delta.
func TestDeltaThatTheCADidNotSign(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w, certificates := bulky(t)
	ctx, c := t.Context(), certificates[0]
	w.OwnCA()
	strict := w.Policy()
	st.Check(t, w.IgnoreCAs())
	policies := map[string][]byte{"strict": strict, "own-ca": w.Policy("require own-ca"), "lax": w.Policy()}
	bulk(w, certificates)
	for name, policy := range policies {
		st.Must(w.Update(ctx, name, policy))(t)
	}
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.Formats = []filter.Format{stage.Lie{Format: clubcard.Format{}, Issuer: w.CA.Issuer, Alter: func(b *filter.Block) { b.Fresh = nil }}}
	st.WantError(t, bulk(w, certificates).Refusals["ca"], c.Serial.String())
	db, _, err := tapped(w, filepath.Join(w.Dir, "own-ca"), client.Options{}, nil)
	st.Check(t, err)
	w.Expect(db, "not-signed-by-ca", certificates...)

	w.Formats = nil
	st.Check(t, bulk(w, certificates).Refusals["ca"])
	for name := range policies {
		db := st.Must(w.Update(ctx, name, nil))(t)
		a := st.Must(db.CheckDER(w.Now(), c.DER))(t)
		if name == "lax" && (db.Info().Deltas != 2 || a.SignedByCA != "") || name != "lax" && (a.Status != client.Revoked || a.SignedByCA != "ca") {
			t.Errorf("under the %s policy, with %d deltas: %+v", name, db.Info().Deltas, a)
		}
	}
}

func TestRoutineUpdateIsSmall(t *testing.T) {
	pace.Exhaustive(t)
	t.Parallel()
	const issuers, logs, cosigners, witnesses, limit = 1000, 50, 100, 3, 8000
	w, ctx := st.New(t), t.Context()
	w.Configure(`channels = ["all", "priority"]`)
	for i := range witnesses {
		w.Witness(fmt.Sprintf("witness-%d.example.com", i), 0)
	}
	var cas []*simpki.CA
	for i := range issuers {
		cas = append(cas, simpki.NewCA(fmt.Sprint("CA ", i), nil, w.Now()))
	}
	var keys []*bls.PrivateKey
	var lines []string
	for i := range cosigners - witnesses {
		key := st.Must(bls.GenerateKey(rand.Reader))(t)
		c := formats.PolicyCosigner{Name: fmt.Sprint("ca-", i), Role: formats.RoleCA, Issuers: []formats.Issuer{cas[i].Issuer}}
		c.Key = formats.CosignerKey{Key: key.Public().Bytes(), Proof: key.Prove()}
		keys, lines = append(keys, key), append(lines, c.String())
	}
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), w.Policy(lines...), 0o644))

	var ctLogs []st.CTKey
	for range logs {
		ctLogs = append(ctLogs, st.NewCTKey(t))
	}
	var db *client.DB
	for day := range 2 {
		w.Advance(6 * time.Hour)
		st.Must(w.Forge(ctx, stage.Forgery{Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
			for _, log := range ctLogs {
				in.Readings[log.ID] = blobs.Put(log.Reading(w.Now().Add(-time.Hour - time.Duration(log.ID[day])*997*time.Millisecond)))
			}
			for i, ca := range cas {
				m := &formats.Manifest{Issuer: ca.Issuer, CT: true, Certificates: []formats.Ref{blobs.Put(ca.Self.DER)}}
				if i != day { // so one gap opens, and one closes
					m.CRLs = []formats.Ref{blobs.Put(ca.CRL(w.Now(), simpki.Day))}
				}
				in.ByIssuer[ca.Issuer] = m
			}
			return nil
		}}))(t)
		r := st.Must(w.Head(ctx))(t).Last
		for _, key := range keys {
			c := formats.Cosignature{Number: r.Number, Release: r.Ref(), Key: key.Public().Bytes(), Signature: key.Sign(r.Message())}
			if status, reply, err := public.Post(ctx, http.DefaultClient, w.URL, public.CosignaturePath, c.Marshal()); status != http.StatusOK {
				t.Fatal(status, string(reply), err)
			}
		}
		if round := st.Must(w.Finish(ctx))(t); round.Sealed == nil || len(round.Sealed.Signers) != cosigners {
			t.Fatalf("%+v", round)
		}
		db = st.Must(w.Update(ctx, "db", w.Policy()))(t)
	}
	b := st.Must(public.Folder(w.Data.Public()).Bundle(ctx, "bundle"))(t)
	f, _ := b.Release.Filter("all", "clubcard")
	// Years of such releases make a log of 2^24 entries, with longer proofs.
	longer := (3*24 - len(b.ReleaseProof.Hashes) - len(b.SealProof.Hashes) - len(b.Consistency.Hashes)) * len(b.SealProof.Hashes[0].String()+"\n")
	overhead := db.Info().Downloaded - f.Download().Size
	t.Logf("%d bytes beyond the filter's, and %d with the longest proofs of 2^24 entries", overhead, overhead+int64(longer))
	if db.Info().Deltas != 1 || overhead+int64(longer) > limit || !strings.HasPrefix(db.Info().Gaps[0].Name, "CA 1") {
		t.Errorf("%+v", db.Info().Gaps)
	}
}
