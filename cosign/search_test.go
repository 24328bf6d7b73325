package cosign_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

var (
	firstSeed = flag.Uint64("seed", 0, "the first seed of TestSearch")
	seeds     = flag.Uint64("seeds", 6, "how many seeds TestSearch tries")
)

const (
	searchLag = 24 * time.Hour
	shardURL  = "http://crl.example/1"
)

// A search plays a publisher against one CA, whose signature every seal needs.
type search struct {
	caWorld
	*rand.Rand
	t       *testing.T
	records string // "index", "CRL" or "certificates"
	rules   uint64
	sharded bool // the CA's CRL names a distribution point

	leaves  []*simpki.Certificate
	changed map[*simpki.Certificate]time.Time
	crls    [][]byte
	story   []string
}

func pick[T any](s *search, from []T) T { return from[s.IntN(len(from))] }

// TestSearch requires that no client is wrong, for longer than the CA allows, about
// a release that the CA has signed. The first releases are honest, and must be signed.
func TestSearch(t *testing.T) {
	pace.Exhaustive(t)
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			s := &search{
				Rand: rand.New(rand.NewPCG(seed, 0)), t: t, changed: map[*simpki.Certificate]time.Time{},
				records: []string{"index", "CRL", "certificates"}[seed%3], rules: 1 + seed/3%2,
			}
			s.caWorld, s.sharded = enrol(st.NewUnder(t, s.rules), cosign.CA{MaxLag: searchLag}), s.IntN(3) == 0
			s.Configure(`channels = ["all", "priority"]`)
			honest := 2 + s.IntN(3)
			for n := range 12 {
				s.live()
				var round *stage.Round
				if n < honest || s.IntN(4) == 0 {
					round = s.publish()
				} else {
					round = s.lie()
				}
				switch {
				case n < honest && (round == nil || round.Sealed == nil):
					t.Fatalf("an honest release was not sealed:\n%s", strings.Join(s.story, "\n"))
				case round != nil && round.Sealed != nil:
					s.checkClients()
				}
				if n == honest-1 {
					s.ExpectClean()
				}
			}
		})
	}
}

func (s *search) tell(format string, args ...any) {
	s.story = append(s.story, s.Now().Format(time.DateTime)+" "+fmt.Sprintf(format, args...))
}

// live lets the CA issue and revoke, and then write its records.
func (s *search) live() {
	profile := simpki.Profile{}
	if s.sharded {
		profile.CRLURL = shardURL
	}
	for range 1 + s.IntN(6) {
		s.leaves = append(s.leaves, s.CA.Precertificate(s.Now(), 100*day, profile).Issue())
	}
	s.Advance(time.Minute)
	for range s.IntN(3) {
		switch c := pick(s, s.leaves); {
		case !c.Revoked():
			c.Revoke(s.Now(), pick(s, []int{simpki.KeyCompromise, simpki.Superseded, simpki.Hold}))
			s.changed[c] = s.Now()
		case c.Reason == simpki.Hold:
			c.Restore()
			s.changed[c] = s.Now()
		}
	}
	s.Advance(time.Duration(1+s.IntN(2)*s.IntN(72)) * time.Hour)
	crl := s.CA.Shard(profile.CRLURL, s.leaves, s.Now(), 60*day)
	s.crls = append(s.crls, crl)
	switch s.records {
	case "index":
		s.keep("index.txt", s.CA.Index())
	case "certificates":
		s.keep("issued.pem", simpki.PEM(s.CA.Issued...))
		fallthrough
	case "CRL":
		s.keep("crl", crl)
	}
}

func (s *search) publish() *stage.Round {
	if s.rules == 1 && s.IntN(12) == 0 {
		s.Upgrade()
		s.rules = 2
	}
	req := publisher.Request{Paths: s.Files(simpki.PEM(s.CA.Issued...), s.crls[len(s.crls)-1]), Complete: s.IntN(2) == 0}
	round, err := s.Release(s.t.Context(), req)
	return s.note(fmt.Sprintf("publish, complete %t", req.Complete), round, err)
}

// lie forges a release. It returns nil if the lies cannot even be encoded together.
func (s *search) lie() *stage.Round {
	var chosen []move
	var names []string
	for range 1 + s.IntN(3) {
		if m := pick(s, moves); !m.rules2 || s.rules == 2 {
			chosen, names = append(chosen, m), append(names, m.name)
		}
	}
	current := s.IntN(2) == 0
	var f stage.Forgery
	f.Inputs = func(in *derive.Inputs, blobs *blob.Staged) error {
		m := in.ByIssuer[s.CA.Issuer]
		if m == nil {
			m = &formats.Manifest{Issuer: s.CA.Issuer, Certificates: []formats.Ref{blobs.Put(s.CA.Self.DER)}}
			in.ByIssuer[m.Issuer] = m
		}
		if current {
			m.CRLs = []formats.Ref{blobs.Put(s.crls[len(s.crls)-1])}
		}
		for _, move := range chosen {
			move.play(plot{s, &f, in, m, blobs})
		}
		if len(in.Removed) > 0 {
			clear(in.ByIssuer)
		}
		return nil
	}
	defer func() { s.Formats = nil }()
	round, err := s.Forge(s.t.Context(), stage.Forgery{
		Inputs:    f.Inputs,
		Uncarried: slices.Contains(names, "nothing carried"),
		Release: func(r *formats.Release, blobs *blob.Staged) error {
			if f.Release == nil {
				return nil
			}
			return f.Release(r, blobs)
		},
	})
	return s.note(fmt.Sprintf("forge %q, with the newest CRL %t", names, current), round, err)
}

func (s *search) note(what string, round *stage.Round, err error) *stage.Round {
	if err != nil {
		s.tell("%s: %v", what, err)
		return nil
	}
	s.tell("%s: refused for %v", what, round.Refusals["ca"])
	return round
}

func (s *search) isHeldInTheLog(c *simpki.Certificate) bool {
	last := st.Must(s.Head(s.t.Context()))(s.t).Last
	j := st.Must(derive.Judge(s.t.Context(), public.Folder(s.Data.Public()), last))(s.t)
	return len(j.Find(s.CA.Issuer).Revocations(c.Serial)) > 0
}

// checkClients asks clients that have followed every seal, and a new one.
func (s *search) checkClients() {
	for _, c := range []struct {
		format, channel string
		full            bool
	}{{"clubcard", "all", false}, {"clubcard", "all", true}, {"cascade", "all", false}, {"clubcard", "priority", false}} {
		opts := client.Options{Policy: s.Policy(), Source: s.Data.Public(), Format: c.format, Channel: c.channel, Full: c.full, Now: s.Now}
		db, err := client.Update(s.t.Context(), filepath.Join(s.Dir, fmt.Sprint(c)), opts)
		if err != nil {
			s.tell("the client %v stops: %v", c, err)
			continue
		}
		for i, leaf := range s.leaves {
			overdue := s.Now().Sub(s.changed[leaf]) > searchLag
			inChannel := leaf.Revoked() && (c.channel == "all" || leaf.Reason == simpki.KeyCompromise)
			got := s.Answer(db, leaf)
			// A CRL has no word of a valid certificate, and can only deny a hold.
			framed := got == "revoked" && !leaf.Revoked() && (s.records != "CRL" || s.isHeldInTheLog(leaf))
			if overdue && (got == "good" && inChannel || framed) {
				s.t.Fatalf("with the records %q, the client %v says %s of certificate %d, last changed at %s, and revoked: %t\n%s",
					s.records, c, got, i, s.changed[leaf].Format(time.DateTime), leaf.Revoked(), strings.Join(s.story, "\n"))
			}
		}
	}
}
