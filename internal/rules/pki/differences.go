package pki

import (
	"bytes"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// Differences returns a warning for each input of a pool that the later rules
// would judge otherwise than the present ones. Its text says what they would do.
func Differences(present, later rules.Set, at time.Time, pool Pool, roots []*Certificate) (warnings []Warning) {
	pool.Certificates = samples(later, pool.Certificates)
	now, _ := gather(present, at, pool, roots)
	then, files := gather(later, at, pool, roots)
	seen := map[formats.Digest]bool{}
	for _, next := range files {
		note := func(input formats.Digest, text string) {
			if !seen[input] {
				seen[input] = true
				warnings = append(warnings, Warning{input, next.issuer, text})
			}
		}
		f := now.files[next.issuer]
		if f == nil {
			note(next.own[0].digest, "would take it for an issuer")
			f = &file{rules: present, at: at, issuer: next.issuer}
		}
		for _, c := range then.issued[next.issuer] {
			if !slices.ContainsFunc(now.issued[next.issuer], func(d *Certificate) bool { return bytes.Equal(c.Raw, d.Raw) }) {
				note(c.Digest(), "would use it, and each certificate like it")
			}
		}
		f.compareInputs(next, note)
		f.compareVerdicts(next, note)
	}
	return warnings
}

// samples returns the certificates that can sign inputs, and one of each kind of the others.
func samples(set rules.Set, certs []*Certificate) []*Certificate {
	type kind struct{ issuer, key, algorithm, points string }
	seen := map[kind]bool{}
	return slices.DeleteFunc(slices.Clone(certs), func(c *Certificate) bool {
		k := kind{string(c.Issuer), string(c.authorityKeyID), string(c.algorithm), string(c.points)}
		repeated := seen[k]
		seen[k] = true
		return repeated && !c.Under(set).signsInputs()
	})
}

func (f *file) compareInputs(next *file, note func(formats.Digest, string)) {
	for _, d := range next.disputes() {
		note(d.Input, "would answer unknown for "+listSerials(d.Serials)+", which it revokes though it cannot be used; now an older good may stand")
	}
	had, has := f.inputs(), next.inputs()
	for _, s := range next.sources {
		if !had[s.input] {
			note(s.input, "would use it")
		}
	}
	for _, s := range f.sources {
		if !has[s.input] && s.byPeer() {
			note(s.input, "would not let it speak for another key, which keeps a list of its own")
		} else if !has[s.input] {
			note(s.input, "would not use it")
		}
	}
}

func (f *file) inputs() map[formats.Digest]bool {
	inputs := map[formats.Digest]bool{}
	for _, s := range f.sources {
		inputs[s.input] = true
	}
	return inputs
}

func (f *file) compareVerdicts(next *file, note func(formats.Digest, string)) {
	v := next.verdict()
	for _, r := range v.Tied {
		switch {
		case r.Tie.Disputed || len(r.Tie.Unless) > 0:
			note(r.Input, "would let a later CRL end its hold on serial "+r.Serial.String())
		case len(r.Tie.Scope.Points) > 0 || r.Tie.Scope.OnlyUsers || r.Tie.Scope.OnlyCAs || r.Tie.Scope.CRLIssuer != formats.Digest{} || r.Tie.Peer && len(v.Own) > 0:
			note(r.Input, "would count its entries only for the certificates that its signer speaks of")
		}
	}
	for _, r := range v.Revoked {
		if revset.Irregular(r.Serial) {
			note(r.Input, "would match its serial "+r.Serial.String()+" in any spelling, under every kind of coverage")
		}
	}
	for _, s := range next.sources {
		if s.tie.Peer && len(v.Own) > 0 {
			note(s.input, "would not let it speak of the certificates for which the other key keeps a list")
		}
	}
	orphans := func(f *file) (inputs []formats.Digest) {
		for _, se := range newLedger(f.rules, f.sources).series {
			if se.orphan != nil {
				inputs = append(inputs, se.orphan.input)
			}
		}
		return inputs
	}
	still := orphans(next)
	for _, input := range orphans(f) {
		if !slices.Contains(still, input) {
			note(input, "would fit it to its own base")
		}
	}
}
