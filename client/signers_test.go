package client_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// routineUpdate returns a database that is one release behind, and the options
// that update it. Each release has three witnesses and n signers in all. Of the
// CAs, as many again are in the roster as absent says, and those of one release
// are not those of the next.
func routineUpdate(t testing.TB, n, absent int) (dir string, opts client.Options) {
	w, ctx := st.New(t), t.Context()
	const witnesses = 3
	for i := range witnesses {
		w.Witness(fmt.Sprint("witness-", i), 0)
	}
	lines, cas := []string{fmt.Sprint("require ca ", n-witnesses)}, make([]*bls.PrivateKey, n-witnesses+absent)
	random := rand.NewChaCha8([32]byte{})
	for i := range cas {
		cas[i] = st.Must(bls.GenerateKey(random))(t)
		key := formats.CosignerKey{Key: cas[i].Public().Bytes(), Proof: cas[i].Prove()}
		lines = append(lines, formats.PolicyCosigner{Name: fmt.Sprint("ca-", i), Role: formats.RoleCA, Key: key, Issuers: []formats.Issuer{{byte(i)}}}.String())
	}
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), w.Policy(lines...), 0o644))
	publish := func(signers []*bls.PrivateKey) {
		w.Issue(5, 0)[0].Revoke(w.Now(), 0)
		st.Must(w.Release(ctx, publisher.Request{Paths: w.Everything()}))(t)
		r := st.Must(w.Head(ctx))(t).Last
		for _, key := range signers {
			c := formats.Cosignature{Number: r.Number, Release: r.Ref(), Key: key.Public().Bytes(), Signature: key.Sign(r.Message())}
			_, _, err := public.Post(ctx, public.Client(nil), w.URL, public.CosignaturePath, c.Marshal())
			st.Check(t, err)
		}
		st.Must(w.Finish(ctx))(t)
		w.Advance(time.Hour)
	}
	dir, opts = filepath.Join(w.Dir, "db"), client.Options{Source: w.Data.Public(), Now: w.Now}
	for _, signers := range [][]*bls.PrivateKey{cas[absent:], cas[:len(cas)-absent]} {
		publish(signers)
		st.Must(client.Update(ctx, dir, client.Options{Policy: w.Policy(), Source: opts.Source, Now: w.Now}))(t)
	}
	publish(cas[absent:])
	return dir, opts
}

// TestProvenKeysAreKept changes the cache that a database holds.
func TestProvenKeysAreKept(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	dir, opts := routineUpdate(t, 5, 1)
	path := filepath.Join(dir, "state")
	state := st.Must(os.ReadFile(path))(t)
	updateWith := func(change func(proven []byte)) error {
		const header, record = "limelite/proven/v1\n", 48 + 96 + 96
		body := bytes.Clone(state[len("limelite/database/v1\n"):bytes.LastIndex(state, []byte("sha256 "))])
		w := envelope.NewWriter("database")
		for len(body) > 0 {
			var name string
			var size int
			line, rest, _ := bytes.Cut(body, []byte("\n"))
			st.Must(fmt.Sscan(string(line), &name, &size))(t)
			if name == "proven" {
				if size != len(header)+6*record {
					t.Fatalf("the cache has %d bytes, and not all 6 keys", size)
				}
				change(rest[:size])
			}
			w.Add(name, rest[:size])
			body = rest[size:]
		}
		st.Check(t, os.WriteFile(path, w.Finish(), 0o644))
		_, err := client.Update(t.Context(), dir, opts)
		return err
	}
	st.Check(t, updateWith(func([]byte) {}))
	// Only an update that uses the stored point can notice this.
	st.WantError(t, updateWith(func(proven []byte) { proven[len(proven)-1] ^= 1 }), "point of G1")
	st.Check(t, updateWith(func(proven []byte) { proven[len("limelite/proven/v")], proven[len(proven)-1] = '9', 0 }))
}

// BenchmarkUpdate times all of a routine update with 100 signers, from a folder:
// the bundle, the delta, and writing the database to disk.
func BenchmarkUpdate(b *testing.B) {
	dir, opts := routineUpdate(b, 100, 0)
	path := filepath.Join(dir, "state")
	behind := st.Must(os.ReadFile(path))(b)
	for b.Loop() {
		st.Must(client.Update(b.Context(), dir, opts))(b)
		b.StopTimer()
		st.Check(b, os.WriteFile(path, behind, 0o644))
		b.StartTimer()
	}
}

// BenchmarkBundle times a routine update up to the point where its bundle, with
// 100 signers, is verified. That includes reading the database. Each turn also
// times one verification under one parsed key, and reports the ratio.
func BenchmarkBundle(b *testing.B) {
	key, message := st.Must(bls.GenerateKey(rand.NewChaCha8([32]byte{1})))(b), []byte("release")
	signature := key.Sign(message)
	for _, absent := range []int{0, 50} {
		b.Run(fmt.Sprint("100 of ", 100+absent), func(b *testing.B) {
			dir, opts := routineUpdate(b, 100, absent)
			var one, bundle time.Duration
			for b.Loop() {
				start := time.Now()
				st.Check(b, bls.Verify([]*bls.PublicKey{key.Public()}, message, signature))
				middle := time.Now()
				if n := st.Must(client.VerifyLatest(b.Context(), dir, opts))(b); n != 100 {
					b.Fatalf("%d signers", n)
				}
				one, bundle = one+middle.Sub(start), bundle+time.Since(middle)
			}
			b.ReportMetric(float64(bundle.Nanoseconds())/float64(b.N), "ns/op")
			b.ReportMetric(float64(one.Nanoseconds())/float64(b.N), "ns/verification")
			b.ReportMetric(float64(bundle)/float64(one), "verifications/op")
		})
	}
}
