package pki

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// week returns a CRL for each of some days. About a twentieth of the entries are
// new each day, and as many have gone. Some days bring another order, a repeat or no entry.
func week(rng *rand.Rand, ca *party, size int) (ders [][]byte) {
	var entries [][]byte
	next := 0
	for day := range 9 {
		entries = slices.DeleteFunc(entries, func([]byte) bool { return rng.IntN(20) == 0 })
		for ; len(entries) < size; next++ {
			entries = slices.Insert(entries, rng.IntN(len(entries)+1), listed(serial(next), uint8(rng.IntN(7))))
		}
		today := slices.Clone(entries)
		switch rng.IntN(12) {
		case 0:
			today = shuffled(today)
		case 1:
			today = append(today, today[:size/2]...)
		case 2:
			today = nil
		}
		ders = append(ders, ca.crlDER(since(float64(24*(9-day))), append(today, number(day), shard("http://ca.example/1"), byKey("key"))...))
	}
	rng.Shuffle(len(ders), reflect.Swapper(ders))
	return ders
}

func TestShelfChangesNothing(t *testing.T) {
	ca, foldedCRLs := newRoot("CA"), 0
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 0))
		plain := Dossier{Issuer: ca.key(), Certificates: []*Certificate{ca.cert}}
		shelved, shelf := plain, new(Shelf)
		for _, der := range week(rng, ca, 1+rng.IntN(100)) {
			if rng.IntN(10) == 0 {
				der[len(der)-1]++ // the signature must still be checked
			}
			own := bytes.Clone(der)
			c := must(shelf.ParseCRL(own))
			if c.folded != nil {
				foldedCRLs++
				clear(own) // nothing may keep it alive
			}
			plain.CRLs, shelved.CRLs = append(plain.CRLs, must(ParseCRL(der))), append(shelved.CRLs, c)
		}
		for i, c := range shelved.CRLs {
			want := plain.CRLs[i]
			if !bytes.Equal(c.DER(), want.DER()) || c.Ref() != formats.RefOf(want.DER()) || !c.SameScope(want) ||
				c.describe() != want.describe() || !bytes.Equal(c.authorityKeyID, want.authorityKeyID) {
				t.Fatalf("seed %d: CRL %d has changed on the shelf", seed, i)
			}
		}
		if !reflect.DeepEqual(Judge(under, epoch, []Dossier{shelved}), Judge(under, epoch, []Dossier{plain})) {
			t.Fatalf("seed %d: the shelf changes the verdict", seed)
		}
	}
	if foldedCRLs < 40*6 {
		t.Errorf("only %d of %d CRLs were folded", foldedCRLs, 40*9)
	}
}

func TestNineCRLsCostLessThanThree(t *testing.T) {
	const size = 2000
	ca, shelf := newRoot("CA"), new(Shelf)
	d := Dossier{Issuer: ca.key(), Certificates: []*Certificate{ca.cert}}
	held, one := 0, size*len(listed(serial(size), 1))
	for _, der := range week(rand.New(rand.NewPCG(1, 0)), ca, size) {
		c := must(shelf.ParseCRL(der))
		if d.CRLs = append(d.CRLs, c); c.folded != nil {
			held += len(c.folded.before) + len(c.folded.runs) + len(c.folded.after)
		}
	}
	for _, stretch := range shelf.stock {
		held += len(stretch)
	}
	if held > 3*one {
		t.Errorf("nine CRLs of %d bytes take %d", one, held)
	}
	f := openFile(under, epoch, d)
	f.admit()
	// One in seven is a hold, which each CRL must repeat.
	if claims := newLedger(under, f.sources).claims(nil); len(claims) < size || len(claims) > 3*size {
		t.Errorf("nine CRLs of %d entries make %d claims", size, len(claims))
	}
}

// everyClaim is the plain twin of ledger.claims, which leaves none out.
func everyClaim(l *ledger) (claims []claim) {
	for _, s := range l.sources {
		if st := s.status; st != nil {
			claims = append(claims, newClaim(s, st.serial, st.says, st.reason, st.revokedAt))
		} else if s.crl.defect == "" || !s.replaced() {
			for e := range s.crl.entries(s.scope.Name) {
				claims = append(claims, e.claim(s))
			}
		}
	}
	slices.SortFunc(claims, compareClaims)
	return slices.CompactFunc(claims, func(a, b claim) bool { return a.from == b.from && a.sameSerial(&b) })
}

// conclusions spells all that Judge and Retain take from some claims.
func conclusions(l *ledger, claims []claim) (lines []string) {
	k := keeper{coverage: l.coverage(), kept: map[formats.Digest]bool{}}
	for r := range records(claims) {
		k.weigh(r)
		lines = append(lines, fmt.Sprint(r.serial, r.winner, r.status, r.vouched(), r.gap()))
	}
	for _, p := range k.pleas {
		lines = append(lines, fmt.Sprint(p.claim, p.live, p.vanished))
	}
	return append(lines, fmt.Sprint(k.kept))
}

func TestClaimsLeftOutCannotMatter(t *testing.T) {
	pace.Long(t)
	leftOut := 0
	compare := func(seed uint64, at time.Time, d Dossier) {
		f := openFile(under, at, d)
		f.admit()
		l := newLedger(under, f.sources)
		some, all := l.claims(nil), everyClaim(l)
		leftOut += len(all) - len(some)
		if got, want := conclusions(l, some), conclusions(l, all); !slices.Equal(got, want) {
			t.Fatalf("seed %d: got\n%q, want\n%q", seed, got, want)
		}
	}
	for seed := range uint64(30) {
		w := newWorld(seed, seed%2 == 1)
		inputs := with(w.ca, w.peer)
		for step := range 70 {
			for _, e := range w.step() {
				inputs = append(inputs, e.input)
			}
			if step%7 == 0 {
				compare(seed, w.now, dossierOf(w.ca.key(), Gather(under, w.now, poolOf(inputs...), nil)))
			}
		}
		d := Dossier{Issuer: w.ca.key(), Certificates: []*Certificate{w.ca.cert}}
		for _, der := range week(w.Rand, w.ca, 20) {
			d.CRLs = append(d.CRLs, must(ParseCRL(der)))
		}
		compare(seed, epoch, d)
	}
	if leftOut < 1000 {
		t.Errorf("only %d claims were left out", leftOut)
	}
}
