package cosign_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

func TestCARefusesAMintedSigner(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for i := range 4 {
		rules, trusted := uint64(1+i/2), i%2 == 1
		world := st.NewUnder(t, rules)
		root := simpki.NewCA("Another Root", nil, world.Now())
		var ca cosign.CA
		if trusted {
			ca.Anchors = []formats.Issuer{root.Issuer}
		}
		w := enrol(world, ca)
		victim := w.Issue(10, 0)[0]
		w.keep("issued.pem", simpki.PEM(w.CA.Issued...))
		w.Publish(w.Everything()...)
		w.Advance(time.Hour)
		victim.Revoke(w.Now(), simpki.KeyCompromise)
		signer := root.CRLSigner(w.CA, w.Now(), victim)
		err := w.propose(w.Files(simpki.PEM(root.Self, root.CrossCertify(w.CA), signer.Self), signer.CRL(w.Now(), week))...)
		if trusted {
			st.Check(t, err)
		} else {
			wantBlame(t, err, victim, "anchor "+root.Issuer.String())
		}

		withRow := func(alter func(*formats.IssuerInfo)) error {
			return w.forge(stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
				table := st.Must(blob.Parse(t.Context(), blobs, r.Issuers.Full, formats.ParseIssuers))(t)
				alter(table.Find(w.CA.Issuer))
				r.Issuers = formats.Table{Full: blobs.Put(table.Marshal())}
				return nil
			}})
		}
		wantRefusal(t, withRow(func(row *formats.IssuerInfo) { row.Anchors = nil }), "does not give the anchors")
		wantRefusal(t, withRow(func(row *formats.IssuerInfo) { row.Scopes[0].Anchored = false }), "claims a fresh CRL")
		wantRefusal(t, withRow(func(row *formats.IssuerInfo) { row.Names = [][]byte{{0x30, 0}} }), "names and scopes")
		if rules == 1 { // later ones name the anchor in a set's tie
			wantRefusal(t, w.forge(withLists(t, func(l *formats.Lists) { l.Find(w.CA.Issuer).Anchored = formats.NewList(nil) })), "the release's lists")
		}
	}
}

// The root revokes the key that it gave its subordinate for CRLs.
func TestCAHearsItsAncestors(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, rules := range []uint64{1, 2} {
		revokeASigner(t, st.NewUnder(t, rules))
	}
}

func revokeASigner(t *testing.T, world *st.World) {
	root := world.CA
	world.CA = simpki.NewCA("Subordinate", root, world.Now())
	w := enrol(world, cosign.CA{Anchors: []formats.Issuer{root.Issuer}})
	c := w.Issue(3, 0)[0]
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.keep("index.txt", w.CA.Index())
	signer := root.CRLSigner(w.CA, w.Now(), c)
	w.Publish(w.Files(simpki.PEM(root.Issued...), simpki.PEM(w.CA.Issued...), signer.CRL(w.Now(), week))...)
	w.Expect(w.Sync(), "revoked", c)

	w.Advance(time.Hour)
	signer.Self.Revoke(w.Now(), simpki.KeyCompromise)
	crl := root.CRL(w.Now(), week)
	// A release may keep the void CRL, or drop it along with its signer.
	st.Check(t, w.forge(stage.Forgery{Inputs: func(in *derive.Inputs, blobs *blob.Staged) error {
		in.ByIssuer[root.Issuer].CRLs = []formats.Ref{blobs.Put(crl)}
		return nil
	}}))
	w.Publish(w.Files(crl)...)
	w.Expect(w.Sync(), "gap", c)
}

func TestCAWithPartitions(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	urls := []string{"http://crl.example/a", "http://crl.example/b"}
	for _, c := range []struct {
		records string
		life    time.Duration // of the logged CRL of partition b; that of a is a week
		revoke  int
		refusal string
	}{
		{"index", day, 1, "is revoked, but does not read so"},
		{"index", week, 1, "is revoked, but does not read so"},
		{"CRLs", day, 1, "is revoked, but does not read so"},
		{"CRLs", day, 0, "is revoked, but reads good"},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			w := enrol(st.New(t), cosign.CA{})
			var in []*simpki.Certificate
			for _, url := range urls {
				in = append(in, w.CA.Precertificate(w.Now(), 90*day, simpki.Profile{CRLURL: url}).Issue())
			}
			crl := func(i int, life time.Duration) []byte { return w.CA.Shard(urls[i], in[i:i+1], w.Now(), life) }
			record := func() {
				if c.records == "index" {
					w.keep("index.txt", w.CA.Index())
					return
				}
				w.keep("a.crl", crl(0, week))
				w.keep("b.crl", crl(1, week))
			}
			record()
			w.Publish(w.Files(simpki.PEM(w.CA.Issued...), crl(0, week), crl(1, c.life))...)
			w.Advance(3 * day)
			in[c.revoke].Revoke(w.Now().Add(-2*day), simpki.KeyCompromise)
			record()
			wantBlame(t, w.propose(), in[c.revoke], c.refusal)
			w.Publish(w.Files(crl(0, week), crl(1, week))...)
		})
	}
}

func TestCAWithOnlyItsOwnCertificate(t *testing.T) {
	t.Parallel()
	w := enrol(st.New(t), cosign.CA{})
	w.Issue(3, 0)
	w.keep("ca.pem", simpki.PEM(w.CA.Self))
	st.WantError(t, w.propose(w.Everything()...), "hold no certificate, CRL or list")
}

func TestCAWithOneSerialUnderTwoNames(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, second := range []int{0, simpki.Superseded} {
		w := enrol(st.New(t), cosign.CA{})
		w.Configure(`channels = ["all", "priority"]`)
		other := w.CA.Renamed("Other", w.Now())
		a, b := w.Issue(1, 0)[0], other.Issue(w.Now(), 90*day)
		if a.Serial != b.Serial {
			t.Fatal("the serials must collide")
		}
		if a.Revoke(w.Now(), simpki.KeyCompromise); second != 0 {
			b.Revoke(w.Now(), second)
		}
		inputs := [][]byte{simpki.PEM(w.CA.Issued...), simpki.PEM(other.Issued...), w.CA.CRL(w.Now(), week), other.CRL(w.Now(), week)}
		for i, data := range append(inputs, w.CA.Index(), other.Index()) {
			w.keep(fmt.Sprint(i), data)
		}
		w.Publish(w.Files(inputs...)...)
		w.Advance(2 * day)
		w.Publish()
	}
}

// The CA has two disclosed shards, and only CT brings its certificates to the publisher.
func TestCAInTheWebPKI(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for kind, record := range recordKinds {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			world, web := st.New(t), st.NewWeb(t)
			root, log := world.CA, cttest.New(t, "Log", world.Now)
			world.CA = simpki.NewCA("Sharded CA", root, world.Now())
			w := enrol(world, cosign.CA{})
			urls := []string{web.URL + "/0.crl", web.URL + "/1.crl"}
			ccadb := st.CCADB(t, st.Disclosure{CA: root, Full: web.URL + "/root.crl"}, st.Disclosure{CA: w.CA, Shards: urls})
			w.Configure(fmt.Sprintf("ccadb = [%q]", web.Put("ccadb", ccadb)), `channels = ["all", "priority"]`,
				"[fetch]", "retries = 0", "rate = 10000",
				"[ct]", fmt.Sprintf("log_list = %q", web.Put("logs", cttest.List(log.Describe(formats.StaticCT)))))

			var shards [2][]*simpki.Certificate
			issue := func(i int, url string) *simpki.Certificate {
				shards[i] = append(shards[i], cttest.Issue(w.CA, w.Now(), 90*day, simpki.Profile{CRLURL: url}, log))
				return shards[i][len(shards[i])-1]
			}
			after := func(d time.Duration) error {
				w.Advance(d)
				web.Put("root.crl", root.CRL(w.Now(), week))
				for i, url := range urls {
					web.Put(fmt.Sprint(i, ".crl"), w.CA.Shard(url, shards[i], w.Now(), week))
				}
				record(w, w.CA)
				return w.propose()
			}
			var c []*simpki.Certificate
			for i := range 12 {
				c = append(c, issue(i%2, []string{urls[i%2], ""}[i/2%2]))
			}
			c[0].Revoke(w.Now(), simpki.KeyCompromise)
			c[1].Revoke(w.Now(), simpki.Hold)
			st.Check(t, after(2*day))
			c[1].Restore()
			c[2].Revoke(w.Now(), simpki.Superseded)
			early := issue(0, urls[0]) // revoked before coverage reaches it
			early.Revoke(w.Now(), simpki.KeyCompromise)
			st.Check(t, after(time.Second))
			db := w.Sync()
			w.Expect(db, "revoked", c[0], c[2])
			w.Expect(db, "good", c[1], c[3], c[4])
			w.Expect(db, "not-covered", early)

			lie := func(format filter.Format, alter func(*filter.Block)) error {
				w.Formats = []filter.Format{stage.Lie{Format: format, Issuer: w.CA.Issuer, Alter: alter}}
				defer func() { w.Formats = nil }()
				return after(day)
			}
			wantBlame(t, lie(clubcard.Format{}, func(b *filter.Block) { b.Fresh = nil }), early, "clubcard delta")
			wantBlame(t, lie(cascade.Format{}, func(b *filter.Block) { b.Revoked = stage.Without(b.Revoked, c[0].Serial) }), c[0], "cascade filter")
			if kind != "CRL" { // which has no word of a valid certificate
				wantBlame(t, lie(cascade.Format{}, func(b *filter.Block) { b.Revoked = b.Revoked.Append([]byte(c[5].Serial)) }), c[5], "is not revoked")
			}
			wantRefusal(t, w.forge(withLists(t, func(l *formats.Lists) { l.Logs[0].High++ })), "coverage by CT")
			st.Check(t, after(day))
			w.Expect(w.Sync(), "revoked", early)
		})
	}
}
