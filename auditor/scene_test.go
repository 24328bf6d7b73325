package auditor_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/publish/assemble"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

const week = 7 * simpki.Day

// A scene is an honest publisher with a witness, a CA and a client, an hour
// after release 1. The publisher is about to lie.
type scene struct {
	*st.World
	t           *testing.T
	witness, ca *stage.Cosigner
	first       *formats.Release

	// old is revoked in release 1, and recent has been revoked since.
	old, recent, good *simpki.Certificate
	older, newer      []byte // the CRLs from before old's revocation, and after recent's

	uncarried bool // forge derives nothing from the base

	policy   []byte // the client's and the auditor's
	audit    auditor.Options
	refusals map[string]error // of the last round
}

func newScene(t *testing.T) *scene { return newSceneUnder(t, 2) }

func newSceneUnder(t *testing.T, rules uint64) *scene {
	s := &scene{World: st.NewUnder(t, rules), t: t}
	c := s.Issue(30, 5*simpki.Day)
	s.old, s.recent, s.good = c[0], c[1], c[2]
	s.older = s.CA.CRL(s.Now(), week)
	s.Advance(time.Hour)
	s.old.Revoke(s.Now(), simpki.KeyCompromise)
	s.witness, s.ca = s.Witness("witness", 0), s.OwnCA(filepath.Dir(s.Record()))
	st.Must(s.Write("records/issued.pem", simpki.PEM(c...)))(t)
	s.Configure(`channels = ["all", "priority"]`)
	s.Publish(s.Everything()...)
	s.Sync()
	s.first, s.policy, s.audit.Sources = s.last(), s.Policy(), []string{s.URL}

	s.Advance(time.Hour)
	s.recent.Revoke(s.Now(), simpki.KeyCompromise)
	s.Record()
	s.newer = s.CA.CRL(s.Now(), week)
	return s
}

func (s *scene) last() *formats.Release { return st.Must(s.Head(s.t.Context()))(s.t).Last }

func (s *scene) note(r *stage.Round, err error) {
	s.t.Helper()
	st.Check(s.t, err)
	s.refusals = r.Refusals
}

// refusers returns the cosigners that refused in the last round.
func (s *scene) refusers() string {
	return strings.Join(slices.Sorted(maps.Keys(s.refusals)), " ")
}

func (s *scene) finish() { s.note(s.Finish(s.t.Context())) }

// forge logs a release with the newer CRL, after the changes, which may be nil.
func (s *scene) forge(inputs func(*derive.Inputs, *blob.Staged), release func(*formats.Release, *blob.Staged)) {
	s.t.Helper()
	s.note(s.Forge(s.t.Context(), stage.Forgery{
		Uncarried: s.uncarried,
		Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
			if m := in.ByIssuer[s.CA.Issuer]; m != nil {
				m.CRLs = []formats.Ref{blobs.Put(s.newer)}
			}
			if inputs != nil {
				inputs(in, blobs)
			}
			return nil
		},
		Release: func(r *formats.Release, blobs *blob.Staged) error {
			if release != nil {
				release(r, blobs)
			}
			return nil
		},
	}))
}

// withCRLs returns a change that makes crls the CA's only ones.
func (s *scene) withCRLs(crls ...[]byte) func(*derive.Inputs, *blob.Staged) {
	return func(in *derive.Inputs, blobs *blob.Staged) {
		m := in.ByIssuer[s.CA.Issuer]
		m.CRLs = nil
		for _, crl := range crls {
			m.CRLs = append(m.CRLs, blobs.Put(crl))
		}
		slices.SortFunc(m.CRLs, func(a, b formats.Ref) int { return a.Digest.Compare(b.Digest) })
	}
}

// passAsFresh is the change that gives a release the tables of the first.
func (s *scene) passAsFresh(r *formats.Release, _ *blob.Staged) {
	r.Issuers, r.Gaps = s.first.Issuers, s.first.Gaps
}

// alter makes the publisher build one format from an altered block.
func (s *scene) alter(format filter.Format, change func(*filter.Block)) {
	s.Formats = []filter.Format{stage.Lie{Format: format, Issuer: s.CA.Issuer, Alter: change}}
}

func (s *scene) hide(b *filter.Block) {
	b.Revoked, b.Fresh = stage.Without(b.Revoked, s.recent.Serial), nil
}

func (s *scene) frame(b *filter.Block) {
	b.Revoked = slices.Clone(b.Revoked).Append([]byte(s.good.Serial))
}

// sealWith logs a seal of the last release with the given signers and signature.
func (s *scene) sealWith(signers formats.Bitmap, signature formats.Signature) {
	r := s.last()
	seal := formats.Seal{Number: r.Number, Release: r.Ref(), Signers: signers, Signature: signature}
	st.Check(s.t, s.Append(s.t.Context(), formats.KindSeal, seal.Marshal()))
	s.finish()
}

// followCT has the publisher follow a CT log, which has one certificate.
func (s *scene) followCT() *cttest.Log {
	log, web := cttest.New(s.t, "Log", s.Now), st.NewWeb(s.t)
	s.Configure(fmt.Sprintf("ccadb = [%q]", web.Put("ccadb", st.CCADB(s.t, st.Disclosure{CA: s.CA, Full: web.Put("crl", s.newer)}))),
		"[ct]", fmt.Sprintf("log_list = %q", web.Put("logs", cttest.List(log.Describe(formats.StaticCT)))))
	cttest.Issue(s.CA, s.Now(), 90*simpki.Day, simpki.Profile{}, log)
	s.Advance(time.Hour)
	s.audit.CTSample, s.audit.AllowPrivate = auditor.AllEntries, true
	return log
}

// remove deletes a blob from the public folder.
func (s *scene) remove(blob []byte) {
	st.Check(s.t, os.Remove(filepath.Join(s.Data.Public(), public.BlobPath(formats.Sum(blob)))))
}

// witnessCopies returns the folder in which the witness keeps the inputs.
func (s *scene) witnessCopies() string {
	return filepath.Join(s.Dir, "cosigners", "witness", formats.Sum([]byte(st.Origin)).String())
}

// logOnly returns the policy without its cosigners.
func (s *scene) logOnly() []byte {
	return append(regexp.MustCompile(`(?m)^log .*\n`).Find(s.policy), "quorum none\n"...)
}

// otherView returns a copy of the publisher that needs no cosigner.
func (s *scene) otherView() *st.World {
	fork := s.Fork()
	st.Check(s.t, os.WriteFile(fork.Data.PolicyPath(), s.logOnly(), 0o644))
	return fork
}

// silently runs f while no cosigner looks.
func (s *scene) silently(f func()) {
	for _, c := range s.Cosigners {
		c.Down.Store(true)
		defer c.Down.Store(false)
	}
	f()
}

// addCA enrols a CA of another issuer, to which the lies are nothing.
func (s *scene) addCA(quorum int) *stage.Cosigner {
	other := simpki.NewCA("Other CA", nil, s.Now())
	other.Issue(s.Now(), week)
	paths := s.Files(simpki.PEM(other.Issued...))
	return st.Must(s.AddCA(s.t.Context(), "other", cosign.CA{Issuers: []formats.Issuer{other.Issuer}, Paths: paths}, quorum))(s.t)
}

// bit returns the bitmap that has only c, in the publisher's roster.
func (s *scene) bit(c *stage.Cosigner) formats.Bitmap {
	return formats.Bitmap{1 << slices.Index(assemble.Roster(st.Must(formats.ParsePolicy(s.Policy()))(s.t)), c.Key)}
}

// skipCTEntries seals a release that has read past most of a CT log's entries,
// and not kept them.
func (s *scene) skipCTEntries(sample bool) {
	s.takeCTEntries(func(*derive.Inputs, *blob.Staged, formats.ShardRef, *formats.Shard) {})
	if sample { // which misses the 40 of 41 once in 2^53 runs
		s.audit.CTSample = 10
	}
}

// takeCTEntries seals a release that has read 40 new entries of a CT log, and has
// what take makes of each shard that an honest one would have added.
func (s *scene) takeCTEntries(take func(*derive.Inputs, *blob.Staged, formats.ShardRef, *formats.Shard)) {
	log := s.followCT()
	s.Publish()
	for range 40 {
		cttest.Issue(s.CA, s.Now(), 90*simpki.Day, simpki.Profile{}, log)
	}
	s.Advance(time.Hour)
	honest := s.otherView()
	honest.Publish()
	blobs := public.Folder(honest.Data.Public())
	read := st.Must(derive.Load(s.t.Context(), blobs, st.Must(honest.Head(s.t.Context()))(s.t).Last))(s.t)
	s.forge(func(in *derive.Inputs, staged *blob.Staged) {
		in.Readings[log.ID] = staged.Put(st.Must(blobs.Blob(s.t.Context(), read.Readings[log.ID], nil))(s.t))
		for _, ref := range read.ByIssuer[s.CA.Issuer].Shards {
			if !slices.ContainsFunc(in.ByIssuer[s.CA.Issuer].Shards, func(had formats.ShardRef) bool { return had.Ref == ref.Ref }) {
				take(in, staged, ref, st.Must(blob.Parse(s.t.Context(), blobs, ref.Ref, formats.ParseShard))(s.t))
			}
		}
	}, nil)
}

// bulk seals a release whose filter is so large that a client prefers deltas,
// and which is still without the recent revocation.
func (s *scene) bulk() {
	for i := range 20_000 {
		serial := formats.Sum([]byte{byte(i), byte(i >> 8)})
		c := &simpki.Certificate{Serial: formats.Serial("\x01" + string(serial[:8])), NotAfter: s.Now().Add(week)}
		if i%2 == 0 {
			c.Revoke(s.Now().Add(-time.Minute), simpki.Superseded)
		}
		s.CA.Issued = append(s.CA.Issued, c)
	}
	s.recent.Restore()
	s.Publish(append(s.Files(s.CA.CRL(s.Now(), week)), s.Record())...)
	s.Sync()
	s.Advance(time.Hour)
	s.recent.Revoke(s.Now(), simpki.KeyCompromise)
	s.Record()
	s.newer = s.CA.CRL(s.Now(), week)
}

// withoutCRLSign returns a certificate of the publisher's making, which has the
// CA's name and key and does not let it sign CRLs.
func (s *scene) withoutCRLSign() []byte {
	c, key := st.Must(x509.ParseCertificate(s.CA.Self.DER))(s.t), st.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(s.t)
	c.KeyUsage = x509.KeyUsageCertSign
	return st.Must(x509.CreateCertificate(rand.Reader, c, &x509.Certificate{RawSubject: c.RawSubject}, c.PublicKey, key))(s.t)
}
