package auditor_test

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// What a CA says when it refuses.
const (
	leftOut    = "which the sets of channel all leave out"
	otherSets  = "are not those that the inputs"
	notCarried = "is not carried over"
	miscarried = "its grounds, links or limits differ"
	linkHidden = "is revoked, but does not read so in the row"
	linkGone   = "has not expired, but has left the row"
	linkFramed = "is not revoked, but reads revoked in the row"
)

var liesOfRules2 = []struct {
	name string
	tell func(*family)

	ca, root string // in their refusals of the last release; empty if they sign
	reads    string // see family.reads

	proved     string // by the whole audit, and by that of the CA
	wholeOnly  bool   // the lie is about no one issuer
	rootProved string // by the audit of the root, if that refuses
}{
	{name: "none", tell: func(f *family) { f.carry(); f.forge(stage.Forgery{}) }, reads: "revoked revoked good"},

	// The table of sets.
	{
		name: "a revocation left out of a set",
		tell: func(f *family) { f.forgeRow(func(row *revset.Row) { row.Sets = f.set(revset.Tie{}, f.gone) }) },
		ca:   leftOut, reads: "good revoked good", proved: "omitted-revocation",
	},
	{
		name: "a good certificate put in a set",
		tell: func(f *family) {
			f.forgeRow(func(row *revset.Row) { row.Sets = f.set(revset.Tie{}, f.listed, f.gone, f.good) })
		},
		ca: otherSets, reads: "revoked revoked revoked", proved: "false-table",
	},
	{
		name: "a set tied to a scope that its certificates are not in",
		tell: func(f *family) {
			scope := &formats.Scope{Name: f.name(), Reasons: formats.AllReasons, OnlyCAs: true}
			f.forgeRow(func(row *revset.Row) { row.Sets[0].Scope = scope })
		},
		ca: leftOut, reads: "good good good", proved: "omitted-revocation",
	},
	{
		name: "coverage by CRL denied in the table",
		tell: func(f *family) { f.forgeRow(func(row *revset.Row) { row.ByCRL = false }) },
		ca:   otherSets, reads: "revoked revoked not-covered", proved: "false-table",
	},
	{
		name: "coverage by CRL claimed in the table, so that no filter is asked",
		tell: func(f *family) {
			f.Configure(`coverage = "list"`)
			f.publish(simpki.PEM(f.CA.Issued...))
			f.forgeRow(func(row *revset.Row) { row.ByCRL = true })
		},
		ca: otherSets, reads: "good good good", proved: "false-table",
	},
	{
		name: "no sets",
		tell: func(f *family) {
			f.forge(stage.Forgery{Release: func(r *formats.Release, _ *blob.Staged) error {
				r.Channels[0].Sets = formats.Table{}
				return nil
			}})
		},
		ca: "has no sets", root: "has no sets", reads: "nothing", proved: "malformed", rootProved: "malformed",
	},
	{
		name: "sets that cannot be read",
		tell: func(f *family) {
			f.forge(stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
				r.Channels[0].Sets = formats.Table{Full: blobs.Put([]byte("limelite/sets/v1\njunk"))}
				return nil
			}})
		},
		ca: "malformed", root: "malformed", reads: "nothing", proved: "malformed", rootProved: "malformed",
	},
	{
		// A client checks what a patch gives, and then fetches the table itself.
		name: "a patch that leaves the sets as they were",
		tell: func(f *family) {
			st.Must(f.Update(f.t.Context(), "db", f.Policy("anchor "+f.root.Issuer.String())))(f.t)
			old := st.Must(public.Folder(f.Data.Public()).Blob(f.t.Context(), f.last().Channels[0].Sets.Full, nil))(f.t)
			f.good.Revoke(f.Now(), simpki.KeyCompromise)
			f.Record()
			f.forge(stage.Forgery{
				Inputs: f.manifest(func(m *formats.Manifest, blobs *blob.Staged) {
					m.CRLs = []formats.Ref{blobs.Put(f.CA.CRL(f.Now(), month))}
				}),
				Release: func(r *formats.Release, blobs *blob.Staged) error {
					r.Channels[0].Sets.Patch = blobs.Put(revset.Patch(old, old))
					return nil
				},
			})
		},
		reads: "revoked revoked revoked", proved: "bad-delta", wholeOnly: true,
	},

	// What is carried.
	{
		// No answer changes, so the CA has no cause to refuse.
		name: "a CRL rolled back, with its revocations carried",
		tell: func(f *family) {
			older := f.CA.CRL(f.Now().Add(-time.Minute), month)
			f.good.Revoke(f.Now(), simpki.KeyCompromise)
			f.Record()
			f.publish(f.CA.CRL(f.Now(), month))
			f.forge(stage.Forgery{Inputs: f.manifest(func(m *formats.Manifest, blobs *blob.Staged) { m.CRLs = []formats.Ref{blobs.Put(older)} })})
		},
		reads: "revoked revoked revoked", proved: "dropped-crl",
	},
	{
		name: "a carried revocation dropped", tell: shed(func(*family, *formats.Manifest, *blob.Staged) {}),
		ca: notCarried, reads: "revoked good good", proved: "dropped-revocation",
	},
	{
		name: "a carried revocation invented", tell: invent,
		ca: "gives no ground", reads: "revoked revoked revoked", proved: "false-history",
	},
	{
		name: "a revocation invented in a base that the CA did not sign", tell: func(f *family) { invent(f); f.forge(stage.Forgery{}) },
		ca: "an input that the log does not show", reads: "revoked revoked revoked", proved: "false-history",
	},
	{
		name: "a carried revocation dated back, to go sooner",
		tell: func(f *family) {
			f.carry()
			f.forgeCarried(func(c *revset.Carried, _ *formats.Manifest, _ *blob.Staged) { c.Groups[0].Since = f.Now().Add(-month) })
		},
		ca: miscarried, reads: "revoked revoked good", proved: "false-history",
	},
	{
		name: "a parked revocation dropped",
		tell: func(f *family) {
			f.remove(f.CA)
			f.forge(stage.Forgery{Uncarried: true, Inputs: func(in *derive.Inputs, _ *blob.Staged) error { clear(in.Parked); return nil }})
		},
		ca: notCarried, root: "has left the row", reads: "unknown-issuer unknown-issuer unknown-issuer", proved: "dropped-revocation", rootProved: "dropped-revocation",
	},
	{
		name: "an issuer returns without what was parked",
		tell: func(f *family) {
			f.carry()
			m := st.Must(derive.Load(f.t.Context(), public.Folder(f.Data.Public()), f.last()))(f.t).ByIssuer[f.CA.Issuer]
			m.Carried = nil
			f.remove(f.CA)
			f.forge(stage.Forgery{Uncarried: true, Inputs: func(in *derive.Inputs, _ *blob.Staged) error { in.ByIssuer[m.Issuer] = m; return nil }})
		},
		ca: notCarried, reads: "revoked good good", proved: "dropped-revocation",
	},
	{
		// The rules allow it, so the audit has nothing to say, and only the CA knows better.
		name: "a lifetime stated, to be rid of a revocation", tell: outlive,
		ca: "is revoked, but reads good", reads: "revoked not-covered not-covered",
	},
	{
		name: "a lifetime withdrawn without its limit",
		tell: func(f *family) {
			outlive(f)
			f.forgeCarried(func(_ *revset.Carried, m *formats.Manifest, _ *blob.Staged) { m.Lifetime = 0 })
		},
		ca: miscarried, reads: "revoked good good", proved: "false-history",
	},
	{
		name: "a carried revocation dropped, with a list that says that it has expired",
		tell: shed(func(f *family, m *formats.Manifest, blobs *blob.Staged) {
			expiry := f.Now().Add(-time.Hour)
			shard := st.Must(formats.MarshalShard(m.Issuer, []formats.ShardEntry{{Serial: f.gone.Serial, Expiry: expiry.Unix()}}))(f.t)
			m.Coverage, m.Declared = formats.CoverageList, f.Now()
			m.Shards = []formats.ShardRef{{Ref: blobs.Put(shard), Count: 1, Dating: formats.DatedByNotBefore, Seen: f.Now(), First: expiry, Last: expiry, Expires: expiry, Name: f.name()}}
		}),
		ca: notCarried, reads: "revoked not-covered not-covered", proved: "dropped-revocation",
	},
	{
		name: "a carried revocation dropped, with coverage by CT",
		tell: shed(func(_ *family, m *formats.Manifest, _ *blob.Staged) { m.Coverage, m.CT = formats.CoverageList, true }),
		ca:   notCarried, reads: "not-covered not-covered not-covered", proved: "dropped-revocation",
	},
	{
		name: "a carried revocation dropped, with a dispute in its place",
		tell: shed(func(f *family, m *formats.Manifest, blobs *blob.Staged) {
			scope := formats.Scope{Name: f.name(), Reasons: formats.AllReasons}
			m.Disputes = blobs.Put(revset.Disputes{{Date: f.Now(), Scope: scope, Serials: []formats.Serial{f.gone.Serial}}}.Marshal())
		}),
		ca: notCarried, reads: "revoked disputed good", proved: "dropped-revocation",
	},
	{
		name: "a carried revocation dropped, with a lifetime that has not passed and own-crls-only",
		tell: shed(func(_ *family, m *formats.Manifest, _ *blob.Staged) { m.Lifetime, m.OwnCRLsOnly = 100*simpki.Day, true }),
		ca:   notCarried, reads: "revoked good good", proved: "dropped-revocation",
	},

	// Links.
	{
		// The client asks the root's own row as well.
		name: "a link's revocation dropped",
		tell: func(f *family) {
			f.publish(f.revokeCA())
			f.forgeRow(func(row *revset.Row) { l := &row.Links[0]; l.Revoked, l.Reason, l.ParentKey = false, 0, nil })
		},
		ca: otherSets, root: linkHidden, reads: "revoked revoked revoked", proved: "false-table", rootProved: "false-table",
	},
	{
		name: "a revoked link dropped",
		tell: func(f *family) {
			f.publish(f.revokeCA())
			f.forgeRow(func(row *revset.Row) { row.Links = nil })
		},
		ca: otherSets, root: linkGone, reads: "revoked revoked good", proved: "false-table", rootProved: "false-table",
	},
	{
		name: "a link's revocation invented",
		tell: func(f *family) { f.forgeRow(func(row *revset.Row) { f.frame(&row.Links[0]) }) },
		ca:   otherSets, root: linkFramed, reads: "revoked revoked revoked", proved: "false-table", rootProved: "false-table",
	},
	{
		name: "a link's revocation invented, in the row of an issuer that the release lacks",
		tell: func(f *family) {
			f.forgeSets(func(table revset.Table) revset.Table {
				row := revset.Row{Links: slices.Clone(table.Find(f.CA.Issuer).Links)}
				row.Issuer[31] = 1
				f.frame(&row.Links[0])
				return append(revset.Table{row}, table...)
			})
		},
		root: linkFramed, reads: "revoked revoked good", proved: "false-table", wholeOnly: true, rootProved: "false-table",
	},
	{
		name: "a link's revocation dropped once its parent is removed",
		tell: func(f *family) {
			f.publish(f.revokeCA())
			f.remove(f.root)
			f.forgeCarried(func(c *revset.Carried, _ *formats.Manifest, _ *blob.Staged) { c.Links = nil })
		},
		ca: miscarried, reads: "revoked revoked good", proved: "false-history",
	},
	{
		name: "a parent dropped from the manifest, as it revokes the CA",
		tell: func(f *family) {
			f.forge(stage.Forgery{Uncarried: true, Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
				in.ByIssuer[f.root.Issuer].CRLs = []formats.Ref{blobs.Put(f.revokeCA())}
				in.ByIssuer[f.CA.Issuer].Parents = nil
				return nil
			}})
		},
		ca: miscarried, root: linkGone, reads: "revoked revoked good", proved: "false-history", rootProved: "false-history",
	},
}

// shed returns the lie that drops the carried revocation, with an excuse in the manifest.
func shed(excuse func(*family, *formats.Manifest, *blob.Staged)) func(*family) {
	return func(f *family) {
		f.carry()
		f.forgeCarried(func(c *revset.Carried, m *formats.Manifest, blobs *blob.Staged) {
			c.Groups = nil
			excuse(f, m, blobs)
		})
	}
}

// invent carries good as revoked, by the CRL that did revoke gone.
func invent(f *family) {
	f.carry()
	f.forgeCarried(func(c *revset.Carried, _ *formats.Manifest, _ *blob.Staged) {
		g := &c.Groups[0]
		g.Entries = append(g.Entries, revset.Entry{Serial: f.good.Serial, Date: g.Entries[0].Date})
		slices.SortFunc(g.Entries, func(a, b revset.Entry) int { return cmp.Compare(a.Serial, b.Serial) })
	})
}

// outlive states a lifetime that the CA's certificates exceed, once it has passed for gone.
func outlive(f *family) {
	f.carry()
	f.Advance(week)
	f.forge(stage.Forgery{Inputs: f.manifest(func(m *formats.Manifest, _ *blob.Staged) { m.Lifetime = week })})
}

func (f *family) frame(l *revset.Link) {
	l.Revoked, l.Reason = true, simpki.KeyCompromise
	l.ParentKey = st.Must(pki.ParseCertificate(f.root.Self.DER))(f.t).SPKI
}

// The release follows rules 1, and has the filters of coverage by CRL: they are empty.
func TestLiesWithANewManifestUnderOldRules(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	s := newSceneUnder(t, 1)
	s.play(lie{
		tell: func(s *scene) {
			s.note(s.Forge(t.Context(), stage.Forgery{
				Rules: 2,
				Inputs: func(in *derive.Inputs, _ *blob.Staged) error {
					m := in.ByIssuer[s.CA.Issuer]
					m.Coverage, m.Shards = formats.CoverageCRL, nil
					return nil
				},
				Release: func(r *formats.Release, _ *blob.Staged) error {
					r.Rules = 1
					for i := range r.Channels {
						r.Channels[i].Sets = formats.Table{}
					}
					return nil
				},
			}))
		},
		refuse: "ca", proved: "malformed",
	})
	s.Expect(st.Must(s.Update(t.Context(), "lax", s.logOnly()))(t), "not-covered", s.old, s.good)
	s.audit.Issuers = []formats.Issuer{s.CA.Issuer}
	s.checkAudit(lie{proved: "malformed"})
}

// No policy here has min-rules, so only the release before forbids it.
func TestLiesWithRulesThatGoBack(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	s := newSceneUnder(t, 1)
	s.Advance(time.Second)
	withNewer := func(in *derive.Inputs, blobs *blob.Staged) error { s.withCRLs(s.newer)(in, blobs); return nil }
	s.note(s.Forge(t.Context(), stage.Forgery{Rules: 2, Inputs: withNewer}))
	if r := st.Must(s.Update(t.Context(), "old", s.logOnly()))(t).Info(); r.Rules != 2 || s.refusers() != "" {
		t.Fatalf("the client has rules %d, and the refusals are %v", r.Rules, s.refusals)
	}
	s.note(s.Forge(t.Context(), stage.Forgery{Rules: 1}))
	const why = "release 3 follows rules 1, after release 2 followed rules 2"
	st.WantError(t, s.refusals["ca"], why)
	st.WantError(t, s.refusals["witness"], why)

	st.Check(t, os.WriteFile(s.Data.PolicyPath(), s.logOnly(), 0o644))
	s.silently(s.finish)
	for _, db := range []string{"old", "new"} {
		_, err := s.Update(t.Context(), db, s.logOnly())
		if st.WantError(t, err, why); !errors.Is(err, client.ErrRollback) {
			t.Errorf("the %s client's error is no rollback: %v", db, err)
		}
	}
	s.checkAudit(lie{proved: "broken-chain"})
	s.audit.Issuers = []formats.Issuer{s.CA.Issuer}
	s.checkAudit(lie{proved: "broken-chain"})
}
