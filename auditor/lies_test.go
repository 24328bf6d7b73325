package auditor_test

import (
	"bytes"
	"crypto/rand"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/patch"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A lie is a row of the table in docs/reference/findings.md.
type lie struct {
	name string
	tell func(*scene)

	rules     []uint64 // that it is told under; rules 2 by default
	uncarried bool     // it leaves out what rules 2 would carry over, too

	refuse string // the cosigners that do not sign the last release
	holds  uint64 // the release that the client is left with; 1 by default

	proved, word, doubted string // the codes of the audit
	names                 func(*scene) *simpki.Certificate
}

var bothRules = []uint64{1, 2}

func old(s *scene) *simpki.Certificate    { return s.old }
func recent(s *scene) *simpki.Certificate { return s.recent }
func good(s *scene) *simpki.Certificate   { return s.good }

// claimParameters logs parameters with a release that was built without them.
func claimParameters(lines string) func(*scene) {
	return func(s *scene) {
		s.forge(nil, func(r *formats.Release, blobs *blob.Staged) {
			r.Parameters = blobs.Put([]byte("limelite/parameters/v1\n" + lines))
		})
	}
}

func voidCRLs(s *scene) {
	s.forge(func(in *derive.Inputs, blobs *blob.Staged) {
		in.ByIssuer[s.CA.Issuer].Certificates = []formats.Ref{blobs.Put(s.withoutCRLSign())}
	}, nil)
}

var lies = []lie{
	{name: "none", tell: func(s *scene) { s.forge(nil, nil) }, rules: bothRules, holds: 2},

	// Wrong answers and wrong bytes.
	{
		name: "a revocation left out of the clubcard", tell: func(s *scene) { s.alter(clubcard.Format{}, s.hide); s.forge(nil, nil) },
		refuse: "ca", proved: "omitted-revocation", names: recent,
	},
	{
		name: "a revocation left out of the cascade", tell: func(s *scene) { s.alter(cascade.Format{}, s.hide); s.forge(nil, nil) },
		refuse: "ca", proved: "omitted-revocation", names: recent,
	},
	{
		name: "a revocation left out of the delta alone",
		tell: func(s *scene) {
			s.alter(clubcard.Format{}, func(b *filter.Block) { b.Fresh = nil })
			s.forge(nil, nil)
		},
		refuse: "ca", proved: "omitted-revocation", names: recent,
	},
	{
		name: "a revocation left out of one channel",
		tell: func(s *scene) {
			s.forge(nil, func(r *formats.Release, _ *blob.Staged) {
				for i, f := range s.first.Channels[1].Filters {
					r.Channels[1].Filters[i] = formats.Filter{Format: f.Format, Full: f.Full}
				}
			})
		},
		refuse: "ca", proved: "omitted-revocation", names: recent,
	},
	{
		name: "a revocation lifted like a hold",
		tell: func(s *scene) {
			s.forge(nil, func(r *formats.Release, blobs *blob.Staged) {
				r.Channels[0].Lifted = blobs.Put(formats.Lifted{s.CA.Issuer: {s.old.Serial}}.Marshal())
			})
		},
		refuse: "ca", proved: "omitted-revocation", names: old,
	},
	{
		name: "a good certificate put in the clubcard", tell: func(s *scene) { s.alter(clubcard.Format{}, s.frame); s.forge(nil, nil) },
		refuse: "ca", proved: "false-revocation", names: good,
	},
	{
		name: "a good certificate put in the cascade", tell: func(s *scene) { s.alter(cascade.Format{}, s.frame); s.forge(nil, nil) },
		refuse: "ca", proved: "false-revocation", names: good,
	},
	{
		name: "other bytes with the same answers",
		tell: func(s *scene) {
			s.Formats = []filter.Format{cascade.Format{Compact: true}, clubcard.Format{}}
			s.forge(nil, nil)
		},
		holds: 2, word: "mismatch",
	},
	{
		name: "a cascade that does not follow the logged hash", tell: claimParameters("hash sha3-256\n"),
		holds: 2, word: "mismatch",
	},
	{
		name: "parameters out of bounds", tell: claimParameters("hash sha256\nlayer 2 0.999999\n"),
		holds: 2, proved: "malformed",
	},
	{
		name:   "a revocation left out, behind parameters that cannot be read",
		tell:   func(s *scene) { s.alter(cascade.Format{}, s.hide); claimParameters("hash  sha256\n")(s) },
		refuse: "ca", proved: "malformed omitted-revocation",
	},
	{
		name: "a delta that leads elsewhere",
		tell: func(s *scene) {
			s.forge(nil, func(r *formats.Release, _ *blob.Staged) {
				r.Channels[0].Filters[0].Delta = r.Channels[0].Filters[1].Delta
			})
		},
		refuse: "ca", proved: "bad-delta",
	},
	{
		name: "a patch that leads elsewhere",
		tell: func(s *scene) {
			s.forge(nil, func(r *formats.Release, blobs *blob.Staged) {
				r.Lists.Patch = blobs.Put(patch.Make(nil, make([]byte, r.Lists.Full.Size)))
			})
		},
		holds: 2, proved: "bad-delta",
	},
	{
		name: "a patch of a later version",
		tell: func(s *scene) {
			s.forge(nil, func(r *formats.Release, blobs *blob.Staged) {
				r.Lists.Patch = blobs.Put([]byte("limelite/patch/v2\n"))
			})
		},
		holds: 2, doubted: "unsupported",
	},

	// Bad inputs treated as valid.
	{
		name: "a forged CRL",
		tell: func(s *scene) {
			forger := simpki.NewCA(s.CA.Name, nil, s.Now())
			c := forger.Issue(s.Now(), week)
			c.Serial = s.good.Serial
			c.Revoke(s.Now(), simpki.KeyCompromise)
			s.alter(clubcard.Format{}, s.frame)
			s.forge(s.withCRLs(s.newer, forger.CRL(s.Now(), week)), nil)
		},
		refuse: "ca", proved: "false-revocation", names: good,
	},
	{
		name: "an altered CRL",
		tell: func(s *scene) {
			altered := bytes.Replace(s.newer, []byte(s.recent.Serial), []byte(s.good.Serial), 1)
			s.alter(clubcard.Format{}, s.frame)
			s.forge(s.withCRLs(s.newer, altered), nil)
		},
		refuse: "ca", proved: "false-revocation", names: good,
	},
	{
		name: "a stale CRL", tell: func(s *scene) { s.Advance(8 * simpki.Day); s.forge(nil, s.passAsFresh) },
		refuse: "ca", proved: "false-table",
	},
	{
		name: "a CRL of one partition as the whole",
		tell: func(s *scene) {
			s.Advance(8 * simpki.Day)
			s.forge(s.withCRLs(s.newer, s.CA.Shard("http://crl.invalid/1", nil, s.Now(), week)), s.passAsFresh)
		},
		refuse: "ca", proved: "false-table",
	},
	{
		name: "a minted CRL signer, whose anchor is hidden",
		tell: func(s *scene) {
			root, victim := simpki.NewCA("Minted Root", nil, s.Now()), *s.good
			victim.Revoke(s.Now(), simpki.KeyCompromise)
			signer := root.CRLSigner(s.CA, s.Now(), &victim)
			paths := s.Files(s.newer, simpki.PEM(root.Self, root.CrossCertify(s.CA), signer.Self), signer.CRL(s.Now(), week))
			s.note(s.Release(s.t.Context(), publisher.Request{Paths: paths}))
			s.note(s.Forge(s.t.Context(), stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
				table := st.Must(blob.Parse(s.t.Context(), blobs, r.Issuers.Full, formats.ParseIssuers))(s.t)
				table.Find(s.CA.Issuer).Anchors = nil
				r.Issuers = formats.Table{Full: blobs.Put(table.Marshal())}
				return nil
			}}))
		},
		rules: bothRules, refuse: "ca", proved: "false-table", doubted: "missing-anchor",
	},
	{
		name: "no margin for the merge delay",
		tell: func(s *scene) {
			s.followCT()
			s.Publish()
			s.Sync()
			s.forge(nil, func(r *formats.Release, blobs *blob.Staged) {
				lists := st.Must(blob.Parse(s.t.Context(), blobs, r.Lists.Full, formats.ParseLists))(s.t)
				lists.Logs[0].High = uint64(s.Now().UnixMilli())
				r.Lists = formats.Table{Full: blobs.Put(lists.Marshal())}
			})
		},
		refuse: "ca", holds: 2, proved: "false-table",
	},

	// Inputs taken away.
	{
		name: "a CRL rolled back", tell: func(s *scene) { s.forge(s.withCRLs(s.older), nil) },
		rules: bothRules, uncarried: true,
		refuse: "ca", proved: "dropped-crl dropped-revocation", names: old,
	},
	{
		name: "a CRL rolled back by way of an unsealed release",
		tell: func(s *scene) {
			var m *formats.Manifest
			s.forge(func(in *derive.Inputs, _ *blob.Staged) { m = in.ByIssuer[s.CA.Issuer]; clear(in.ByIssuer) }, nil)
			s.forge(func(in *derive.Inputs, blobs *blob.Staged) {
				in.ByIssuer[s.CA.Issuer] = m
				s.withCRLs(s.older)(in, blobs)
			}, nil)
		},
		rules: bothRules, uncarried: true,
		refuse: "ca", proved: "dropped-crl dropped-issuer dropped-revocation", names: old,
	},
	{
		name: "a CRL rolled back with the shard that dates its serial",
		tell: func(s *scene) {
			s.forge(func(in *derive.Inputs, blobs *blob.Staged) {
				s.withCRLs(s.older)(in, blobs)
				in.ByIssuer[s.CA.Issuer].Shards = nil
			}, nil)
		},
		rules: bothRules, uncarried: true,
		refuse: "ca", proved: "dropped-certificate dropped-crl dropped-revocation", names: old,
	},
	{
		name: "a CRL rolled back behind a newer forgery",
		tell: func(s *scene) {
			s.forge(s.withCRLs(s.older, simpki.NewCA(s.CA.Name, nil, s.Now()).CRL(s.Now(), week)), nil)
		},
		rules: bothRules, uncarried: true,
		refuse: "ca", proved: "dropped-crl dropped-revocation", names: old,
	},
	{
		name: "a CRL rolled back under a removal that is none",
		tell: func(s *scene) {
			s.forge(s.withCRLs(s.older), func(r *formats.Release, blobs *blob.Staged) {
				index := st.Must(blob.Parse(s.t.Context(), blobs, r.Inputs, formats.ParseInputs))(s.t)
				index.Removed = []formats.Issuer{s.CA.Issuer}
				r.Inputs = blobs.Put(index.Marshal())
			})
		},
		refuse: "ca witness", proved: "malformed",
	},
	{
		name: "a CRL made void by another certificate for its key", tell: voidCRLs, rules: []uint64{1},
		refuse: "ca", doubted: "lost-history", names: old,
	},
	{
		name: "a CRL made void by another certificate for its key", tell: voidCRLs, uncarried: true,
		refuse: "ca", proved: "dropped-revocation", doubted: "lost-history", names: old,
	},
	{
		name: "a CRL shard left out",
		tell: func(s *scene) {
			s.Advance(8 * simpki.Day)
			a := s.CA.Shard("http://crl.invalid/a", []*simpki.Certificate{s.old, s.recent}, s.Now(), week)
			b := s.CA.Shard("http://crl.invalid/b", []*simpki.Certificate{s.good}, s.Now(), week)
			s.forge(s.withCRLs(a, b), nil)
			s.Sync()
			both := s.last()
			s.forge(s.withCRLs(a), func(r *formats.Release, _ *blob.Staged) {
				r.Issuers, r.Gaps = formats.Table{Full: both.Issuers.Full}, formats.Table{Full: both.Gaps.Full}
			})
		},
		refuse: "ca", holds: 2, proved: "dropped-crl false-table",
	},
	{
		name: "a newer CRL held back",
		tell: func(s *scene) {
			s.Advance(2 * simpki.Day)
			s.note(s.Release(s.t.Context(), publisher.Request{}))
			s.audit.Inputs = s.Files(s.newer)
		},
		refuse: "ca", doubted: "newer-input", names: recent,
	},
	{
		name: "a gap though the CRL is served",
		tell: func(s *scene) {
			web := st.NewWeb(s.t)
			s.Advance(8 * simpki.Day)
			s.forge(s.withCRLs(s.newer, s.CA.Shard(web.URL+"/crl", nil, s.Now().Add(-2*time.Hour), time.Hour)), nil)
			web.Put("crl", s.CA.CRL(s.Now(), week))
			s.audit.FetchCRLs, s.audit.AllowPrivate = true, true
		},
		holds: 2, doubted: "needless-gap",
	},
	{
		name: "an unexpired certificate leaves the universe",
		tell: func(s *scene) {
			s.forge(func(in *derive.Inputs, blobs *blob.Staged) {
				shards := in.ByIssuer[s.CA.Issuer].Shards
				ref := &shards[slices.IndexFunc(shards, func(ref formats.ShardRef) bool { return ref.Count > 1 })]
				var kept []formats.ShardEntry
				for _, c := range s.CA.Issued {
					if c != s.good && c != s.CA.Self {
						kept = append(kept, formats.ShardEntry{Serial: c.Serial, Expiry: c.NotAfter.Unix()})
					}
				}
				ref.Ref, ref.Count = blobs.Put(st.Must(formats.MarshalShard(s.CA.Issuer, kept))(s.t)), uint64(len(kept))
			}, nil)
		},
		holds: 2, proved: "dropped-certificate", names: good,
	},
	{
		name: "an issuer leaves unannounced", tell: func(s *scene) { s.forge(func(in *derive.Inputs, _ *blob.Staged) { clear(in.ByIssuer) }, nil) },
		rules: bothRules, refuse: "ca", proved: "dropped-issuer",
	},

	// Certificate Transparency.
	{
		name: "a certificate of a covered range is missing", tell: func(s *scene) { s.skipCTEntries(false) },
		holds: 3, word: "missing-certificate",
	},
	{
		name: "the same, by a sample", tell: func(s *scene) { s.skipCTEntries(true) },
		holds: 3, word: "missing-certificate",
	},
	{
		name: "a certificate under a false timestamp",
		tell: func(s *scene) {
			s.followCT()
			s.Publish()
			s.forge(func(in *derive.Inputs, _ *blob.Staged) {
				for i, ref := range in.ByIssuer[s.CA.Issuer].Shards {
					if moved := &in.ByIssuer[s.CA.Issuer].Shards[i]; ref.Dating == formats.DatedByCT {
						moved.First, moved.Last = ref.First.Add(-time.Second), ref.First.Add(-time.Second)
					}
				}
			}, nil)
		},
		holds: 3, proved: "false-label", word: "missing-certificate",
	},
	{
		name: "a certificate under an earlier expiry",
		tell: func(s *scene) {
			s.takeCTEntries(func(in *derive.Inputs, blobs *blob.Staged, ref formats.ShardRef, shard *formats.Shard) {
				var cut []formats.ShardEntry
				for serial, expiry := range shard.All() {
					cut = append(cut, formats.ShardEntry{Serial: formats.Serial(serial), Expiry: expiry - 1})
				}
				m := in.ByIssuer[s.CA.Issuer]
				ref.Ref = blobs.Put(st.Must(formats.MarshalShard(m.Issuer, cut))(s.t))
				m.Shards = append(m.Shards, ref)
			})
		},
		holds: 3, word: "missing-certificate",
	},
	{
		name: "a range that starts later than its coverage, by a sample",
		tell: func(s *scene) {
			log := s.followCT()
			for range 3 {
				cttest.Issue(s.CA, s.Now(), week, simpki.Profile{}, log)
				s.Advance(time.Hour)
			}
			s.Publish()
			s.forge(func(in *derive.Inputs, blobs *blob.Staged) {
				reading := st.Must(blob.Parse(s.t.Context(), blobs, in.Readings[log.ID], formats.ParseReading))(s.t)
				reading.Start = 2
				in.Readings[log.ID] = blobs.Put(reading.Marshal())
			}, nil)
			s.audit.CTSample = 1
		},
		holds: 3, doubted: "false-coverage",
	},
	{
		name: "coverage from before the first entry read",
		tell: func(s *scene) {
			log := s.followCT()
			s.Publish()
			s.forge(func(in *derive.Inputs, blobs *blob.Staged) {
				reading := st.Must(blob.Parse(s.t.Context(), blobs, in.Readings[log.ID], formats.ParseReading))(s.t)
				reading.Earliest -= 1000
				in.Readings[log.ID] = blobs.Put(reading.Marshal())
			}, nil)
		},
		holds: 3, word: "false-coverage",
	},

	// The log.
	{
		name: "two releases with one number",
		tell: func(s *scene) {
			s.forge(nil, func(r *formats.Release, _ *blob.Staged) { *r = *s.first; r.Time = s.Now() })
		},
		refuse: "ca witness", proved: "repeated-number",
	},
	{
		name: "a number passed over", tell: func(s *scene) { s.forge(nil, func(r *formats.Release, _ *blob.Staged) { r.Number++ }) },
		refuse: "ca witness", proved: "broken-chain",
	},
	{
		name: "time that runs back",
		tell: func(s *scene) {
			s.Advance(-61 * time.Minute)
			s.note(s.Forge(s.t.Context(), stage.Forgery{}))
		},
		refuse: "ca witness", proved: "broken-chain",
	},
	{
		name: "a seal without its release",
		tell: func(s *scene) {
			seal := formats.Seal{Number: 2, Release: formats.RefOf(s.newer)}
			st.Check(s.t, s.Append(s.t.Context(), formats.KindSeal, seal.Marshal()))
		},
		proved: "bad-seal",
	},
	{
		name: "a false root of the inputs", tell: func(s *scene) { s.forge(nil, func(r *formats.Release, _ *blob.Staged) { r.InputsRoot[0]++ }) },
		refuse: "ca witness", proved: "malformed",
	},
	{
		name: "an entry that is no leaf",
		tell: func(s *scene) {
			st.Check(s.t, s.AppendEntries(s.t.Context(), []byte("junk")))
		},
		proved: "malformed",
	},
	{
		name: "an input with no leaf",
		tell: func(s *scene) {
			s.note(s.Forge(s.t.Context(), stage.Forgery{
				Unlogged: []formats.Leaf{{Kind: formats.KindCRL, Ref: formats.RefOf(s.newer)}},
				Inputs:   func(in *derive.Inputs, blobs *blob.Staged) error { s.withCRLs(s.newer)(in, blobs); return nil },
			}))
		},
		holds: 2, proved: "not-logged",
	},
	{
		name: "two views, shown by two sources",
		tell: func(s *scene) {
			fork := s.otherView()
			fork.Publish()
			s.forge(nil, nil)
			s.audit.Sources, s.audit.NoWitnesses = []string{s.URL, fork.URL}, true
		},
		holds: 2, proved: "split-view",
	},
	{
		name: "two views, one shown only to the witness",
		tell: func(s *scene) {
			fork := s.otherView()
			for range 4 { // a shorter log might only be behind
				fork.Publish()
			}
			s.forge(nil, nil)
			s.URL, s.audit.Sources = fork.URL, []string{fork.URL}
		},
		proved: "split-view",
	},

	// Signatures.
	{
		name: "a cosigner signs two releases of one number",
		tell: func(s *scene) {
			fork := &scene{World: s.Fork(), t: s.t}
			s.forge(nil, nil)
			// A publisher that asked the witness would notice, and refuse to fork.
			unwitnessed := append(s.logOnly(), bytes.Join(regexp.MustCompile(`(?m)^cosigner .*\n`).FindAll(s.policy, -1), nil)...)
			st.Check(s.t, os.WriteFile(fork.Data.PolicyPath(), unwitnessed, 0o644))
			st.Must(fork.Forge(s.t.Context(), stage.Forgery{}))(s.t)
			st.Check(s.t, os.WriteFile(fork.Data.PolicyPath(), s.logOnly(), 0o644))
			fork.sealWith(s.bit(s.ca), s.ca.Secret.BLS.Sign(fork.last().Message()))
			s.audit.Sources = []string{s.URL, fork.URL}
		},
		holds: 2, proved: "double-signed split-view",
	},
	{
		name: "a roster key without a valid proof",
		tell: func(s *scene) {
			own := st.Must(bls.GenerateKey(rand.Reader))(s.t)
			s.silently(func() {
				s.forge(nil, func(r *formats.Release, blobs *blob.Staged) {
					r.Roster = formats.Table{Full: blobs.Put(formats.Roster{{Key: own.Public().Bytes(), Proof: s.ca.Key.Proof}}.Marshal())}
				})
			})
			s.sealWith(formats.Bitmap{1}, own.Sign(s.last().Message()))
		},
		proved: "bad-seal",
	},
	{
		name: "a bit for a CA that did not sign",
		tell: func(s *scene) {
			s.silently(func() { s.forge(nil, nil) })
			s.sealWith(formats.Bitmap{0b11}, s.witness.Secret.BLS.Sign(s.last().Message()))
		},
		proved: "bad-seal",
	},
	{
		name: "one CA's signature passed off as another's",
		tell: func(s *scene) {
			other := s.addCA(0)
			s.silently(func() { s.forge(nil, nil) })
			s.sealWith(s.bit(s.ca), other.Secret.BLS.Sign(s.last().Message()))
		},
		proved: "bad-seal",
	},
	{
		name: "another CA's signature in place of the certificate's own",
		tell: func(s *scene) {
			s.addCA(1)
			s.policy = s.Policy("require own-ca")
			s.Hide(s.CA.Issuer, s.recent.Serial)
			s.forge(nil, nil)
		},
		refuse: "ca", holds: 2, proved: "omitted-revocation", names: recent,
	},
	{
		name: "a bad delta that the CA did not sign, then a good one that it did",
		tell: func(s *scene) {
			s.addCA(1)
			s.policy = s.Policy("require own-ca")
			s.bulk()
			s.alter(clubcard.Format{}, func(b *filter.Block) { b.Fresh = nil })
			s.forge(nil, nil)
			s.Expect(s.Sync(), "good", s.recent) // without own-ca the lie works
			s.Formats = []filter.Format{clubcard.Format{}}
			s.forge(nil, nil)
		},
		holds: 4, proved: "omitted-revocation", names: recent,
	},

	// Silence.
	{
		name: "a CRL withheld from the start",
		tell: func(s *scene) {
			s.silently(func() { s.forge(nil, nil) })
			s.remove(s.newer)
			s.finish()
		},
		refuse: "ca witness", doubted: "unavailable",
	},
	{name: "a CRL pruned early", tell: func(s *scene) { s.forge(nil, nil); s.remove(s.newer) }, holds: 2, doubted: "unavailable"},
	{
		name: "the CRL that exposes a lie pruned, and kept by the witness",
		tell: func(s *scene) {
			s.Hide(s.CA.Issuer, s.recent.Serial)
			s.forge(nil, nil)
			s.remove(s.newer)
			s.audit.Sources = []string{s.witnessCopies(), s.URL}
		},
		refuse: "ca", proved: "omitted-revocation", names: recent,
	},
	{
		name: "a shard withheld to shield a lie",
		tell: func(s *scene) {
			s.Hide(s.CA.Issuer, s.recent.Serial)
			s.forge(nil, nil)
			in := st.Must(derive.Load(s.t.Context(), public.Folder(s.Data.Public()), s.last()))(s.t)
			st.Check(s.t, os.Remove(filepath.Join(s.Data.Public(), public.BlobPath(in.ByIssuer[s.CA.Issuer].Shards[0].Ref.Digest))))
		},
		refuse: "ca", proved: "omitted-revocation", doubted: "unavailable", names: recent,
	},
	{name: "the log stops", tell: func(s *scene) { s.Advance(4 * simpki.Day) }, doubted: "no-release"},
}
