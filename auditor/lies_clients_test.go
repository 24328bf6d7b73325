package auditor_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// relabel returns a change to the CA's manifest, and to each of its shards.
func (s *scene) relabel(change func(*formats.Manifest, *formats.ShardRef)) func(*derive.Inputs, *blob.Staged) {
	return func(in *derive.Inputs, _ *blob.Staged) {
		m := in.ByIssuer[s.CA.Issuer]
		for i := range m.Shards {
			change(m, &m.Shards[i])
		}
	}
}

func relabelled(change func(*formats.ShardRef)) func(*scene) {
	return func(s *scene) {
		s.forge(s.relabel(func(_ *formats.Manifest, ref *formats.ShardRef) { change(ref) }), nil)
	}
}

func throughCT(s *scene) {
	for _, dating := range []formats.Dating{formats.DatedByCT, formats.DatedByNotBefore} {
		s.forge(s.relabel(func(m *formats.Manifest, ref *formats.ShardRef) { m.CT, ref.Dating = true, dating }), nil)
	}
}

// uncover gives a release the CA's covered list with nothing on it.
func (s *scene) uncover(r *formats.Release, blobs *blob.Staged) {
	lists := st.Must(blob.Parse(s.t.Context(), blobs, r.Lists.Full, formats.ParseLists))(s.t)
	lists.Find(s.CA.Issuer).Covered = formats.NewList(nil)
	r.Lists = formats.Table{Full: blobs.Put(lists.Marshal())}
}

// collide enrols a key with two names. The first revokes two serials, and the one's
// fingerprint there starts with the same 48 bits as the other's under the second.
func collide(s *scene) {
	ca := simpki.NewFixedCA("Fixed CA", s.Now())
	for _, serial := range []formats.Serial{"\x01\x00\xc0\x7c\x36", "\x02\x00\x22\x3f\x5a"} {
		ca.Issued = append(ca.Issued, &simpki.Certificate{Serial: serial, NotAfter: s.Now().Add(week), RevokedAt: s.Now(), Reason: simpki.KeyCompromise})
	}
	s.Publish(s.Files(ca.Self.DER, ca.Issue(s.Now(), week).DER, ca.CRL(s.Now(), week))...)
	s.ExpectClean()
	s.Publish(s.Files(ca.Renamed("Other Name", s.Now()).Self.DER)...)
	s.CA, s.recent = ca, ca.Issued[1]
}

// partitioned publishes two partitions that CCADB lists, for certificates that name none.
func (s *scene) partitioned() (first []byte, url string) {
	s.Advance(8 * simpki.Day)
	web := st.NewWeb(s.t)
	a, b := web.URL+"/a", web.URL+"/b"
	first = s.CA.Shard(a, []*simpki.Certificate{s.old}, s.Now(), week)
	web.Put("a", first)
	web.Put("b", s.CA.Shard(b, nil, s.Now(), time.Hour))
	s.Configure(fmt.Sprintf("ccadb = [%q]", web.Put("ccadb", st.CCADB(s.t, st.Disclosure{CA: s.CA, Shards: []string{a, b}}))))
	s.Publish()
	s.ExpectClean()
	s.Advance(2 * time.Hour)
	return first, a
}

// liesToClients mislead a client, though each filter and delta is built as the rules say.
var liesToClients = []lie{
	{name: "a shard passed through CT", tell: throughCT, rules: []uint64{1}, proved: "false-label wrong-answer", names: recent},
	{name: "a shard passed through CT", tell: throughCT, rules: []uint64{2}, proved: "false-label"},
	{
		name: "a false date for a certificate revoked before its notBefore",
		tell: func(s *scene) {
			c := s.CA.Issue(s.Now().Add(4*simpki.Day), week)
			c.Revoke(s.Now(), simpki.KeyCompromise)
			s.newer = s.CA.CRL(s.Now(), week)
			s.Publish(s.Files(c.DER, s.newer)...)
			s.Advance(3 * simpki.Day)
			s.forge(s.relabel(func(m *formats.Manifest, ref *formats.ShardRef) {
				if m.Declared = s.Now(); ref.First.Equal(c.NotBefore) {
					ref.First, ref.Last = c.RevokedAt, c.RevokedAt
				}
			}), nil)
			s.Expect(s.Sync(), "not-covered", c)
		},
		proved: "false-label",
	},
	{
		name: "the same date from the start, and an auditor with the certificate",
		tell: func(s *scene) {
			s.recent = s.CA.Issue(s.Now().Add(4*simpki.Day), week)
			s.recent.Revoke(s.Now(), simpki.KeyCompromise)
			s.newer, s.audit.Inputs = s.CA.CRL(s.Now(), week), s.Files(simpki.PEM(s.CA.Issued...))
			s.Advance(3 * simpki.Day)
			s.forge(func(in *derive.Inputs, blobs *blob.Staged) {
				c, m := s.recent, in.ByIssuer[s.CA.Issuer]
				shard := st.Must(formats.MarshalShard(m.Issuer, []formats.ShardEntry{{Serial: c.Serial, Expiry: c.NotAfter.Unix()}}))(s.t)
				m.Declared = s.Now()
				m.Shards = append(m.Shards, formats.ShardRef{
					Ref: blobs.Put(shard), Count: 1, Dating: formats.DatedByNotBefore, Seen: s.Now(), First: c.RevokedAt, Last: c.RevokedAt, Expires: c.NotAfter,
				})
			}, nil)
			s.Expect(s.Sync(), "not-covered", s.recent)
		},
		doubted: "false-label", names: recent,
	},
	{
		name: "true dates, and an auditor with the certificates",
		tell: func(s *scene) {
			s.CA.Issue(s.Now().Add(4*simpki.Day), week).Revoke(s.Now(), simpki.KeyCompromise)
			s.audit.Inputs = s.Files(simpki.PEM(s.CA.Issued...))
			s.Request(publisher.Request{Paths: s.Everything(), Complete: true})
		},
		rules: []uint64{2},
	},
	{name: "a shard's expiry cut", tell: relabelled(func(ref *formats.ShardRef) { ref.Expires = ref.First }), rules: []uint64{1}, proved: "false-label"},
	{name: "a shard under another name", tell: relabelled(func(ref *formats.ShardRef) { ref.Name[0]++ }), rules: []uint64{2}, proved: "false-label"},
	{name: "a name that spares a revoked certificate", tell: collide, proved: "wrong-answer", names: recent},
	{name: "a revocation off the list", tell: func(s *scene) { s.forge(nil, s.uncover) }, rules: []uint64{1}, proved: "wrong-answer", names: recent},
	{
		name: "a declared revocation off the list",
		tell: func(s *scene) {
			s.Advance(3 * simpki.Day)
			s.forge(s.relabel(func(m *formats.Manifest, _ *formats.ShardRef) { m.Declared = s.Now() }), nil)
			s.recent = &simpki.Certificate{Serial: "\x01\x02", NotAfter: s.Now().Add(week), RevokedAt: s.old.RevokedAt, Reason: simpki.KeyCompromise}
			s.newer = s.CA.Shard("", append(slices.Clone(s.CA.Issued), s.recent), s.Now(), week)
			s.forge(nil, s.uncover)
		},
		rules: []uint64{2}, proved: "wrong-answer", names: recent,
	},
	{
		name: "a revocation off the list for one release",
		tell: func(s *scene) {
			s.bulk()
			s.forge(nil, func(r *formats.Release, blobs *blob.Staged) {
				lists := st.Must(blob.Parse(s.t.Context(), blobs, r.Lists.Full, formats.ParseLists))(s.t)
				name := st.Must(pki.ParseCertificate(s.recent.DER))(s.t).Issuer.Digest()
				var others []formats.Fingerprint
				for _, c := range s.CA.Issued {
					if c != s.recent {
						others = append(others, formats.NewFingerprint(s.CA.Issuer, name, []byte(c.Serial)))
					}
				}
				lists.Find(s.CA.Issuer).Covered = formats.NewList(others)
				r.Lists = formats.Table{Full: blobs.Put(lists.Marshal())}
			})
			s.Sync()
			s.forge(nil, nil)
			s.Expect(s.Sync(), "good", s.recent)
			if last := s.last().Number; !slices.ContainsFunc(s.findings(), func(f auditor.Finding) bool { return f.Release == last && f.Serial == s.recent.Serial }) {
				s.t.Error("no finding is about the release in which the client says good")
			}
		},
		rules: []uint64{2}, proved: "wrong-answer", names: recent,
	},
	{
		name: "a lifted hold left out",
		tell: func(s *scene) {
			s.good.Revoke(s.Now(), simpki.Hold)
			s.Publish(s.Files(s.CA.CRL(s.Now(), week))...)
			s.Advance(time.Hour)
			s.good.Restore()
			s.newer = s.CA.CRL(s.Now(), week)
			s.forge(nil, func(r *formats.Release, _ *blob.Staged) { r.Channels[0].Lifted = formats.Ref{} })
		},
		proved: "wrong-answer", names: good,
	},
	{
		name: "a partition dropped with its line",
		tell: func(s *scene) {
			crl, url := s.partitioned()
			s.forge(func(in *derive.Inputs, blobs *blob.Staged) {
				s.withCRLs(crl)(in, blobs)
				in.ByIssuer[s.CA.Issuer].Partitions = []formats.Digest{pki.PointDigest(url)}
			}, nil)
			s.Expect(s.Sync(), "good", s.recent)
		},
		doubted: "missing-partition",
	},
}

func (s *scene) findings() []auditor.Finding {
	policy := st.Must(formats.ParsePolicy(s.Policy()))(s.t)
	return st.Must(auditor.Audit(s.t.Context(), auditor.Options{Policy: policy, Sources: []string{s.Data.Public()}, Now: s.Now}))(s.t).Findings
}

// TestLiesToClients plays a log that no CA signs, so that only the auditor is left.
func TestLiesToClients(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, lie := range liesToClients {
		if lie.rules == nil {
			lie.rules = bothRules
		}
		for _, rules := range lie.rules {
			t.Run(fmt.Sprintf("%s/rules %d", lie.name, rules), func(t *testing.T) {
				t.Parallel()
				s := newSceneUnder(t, rules)
				s.ca.Down.Store(true)
				st.Check(t, s.IgnoreCAs())
				lie.tell(s)
				s.checkAudit(lie)
			})
		}
	}
}
