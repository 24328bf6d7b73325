package policyfile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

// While a witness rotates, its name is that of a group of its two keys. That is
// plain c2sp.org/tlog-policy, counts it once, and suits a quorum of any shape.
const (
	oldSuffix = "+old"
	newSuffix = "+new"
)

// keysOf returns the policy's lines for one cosigner, the oldest key first.
func (t *policyText) keysOf(name string) ([]formats.PolicyCosigner, error) {
	lines := slices.DeleteFunc(slices.Clone(t.Cosigners), func(c formats.PolicyCosigner) bool { return c.Name != name })
	if len(lines) == 0 {
		return nil, fmt.Errorf("no cosigner is named %q", name)
	}
	return lines, nil
}

// Rotate gives the cosigner that c names a second key. Both are in the roster
// until Retire, so a policy that has either one is met.
func Rotate(ctx context.Context, d datadir.Dir, c keys.Card) error {
	return editPolicy(ctx, d, func(t *policyText) error {
		old, err := t.keysOf(c.Name)
		switch {
		case err != nil:
			return err
		case len(old) > 1:
			return fmt.Errorf("%s has two keys already: end that rotation with --finish", c.Name)
		case old[0].Role != c.Role:
			return fmt.Errorf("%s is a %s, and the new key is that of a %s", c.Name, old[0].Role, c.Role)
		case t.Cosigner(c.Key.Key) != nil:
			return errors.New("the policy has that key already")
		}
		if i := t.find("witness", c.Name); i >= 0 && c.Role == formats.RoleWitness {
			words := strings.Fields(t.lines[i])
			t.lines = slices.Replace(t.lines, i, i+1,
				witnessLine(c.Name+oldSuffix, words[2:]),
				witnessLine(c.Name+newSuffix, append([]string{c.WitnessKey}, words[3:]...)),
				fmt.Sprintf("group %s any %s %s", c.Name, c.Name+oldSuffix, c.Name+newSuffix))
		}
		c.Issuers = old[0].Issuers
		t.lines = append(t.lines, c.PolicyCosigner.String())
		return nil
	})
}

func witnessLine(name string, rest []string) string {
	return "witness " + name + " " + strings.Join(rest, " ")
}

// Retire ends a cosigner's rotation, by taking out its old key.
func Retire(ctx context.Context, d datadir.Dir, name string) error {
	return editPolicy(ctx, d, func(t *policyText) error {
		if lines, err := t.keysOf(name); err != nil {
			return err
		} else if len(lines) == 1 {
			return fmt.Errorf("%s has only one key", name)
		}
		t.retire(name)
		return nil
	})
}

func (t *policyText) retire(name string) {
	t.remove("cosigner", name)
	if i := t.find("witness", name+newSuffix); i >= 0 {
		t.lines[i] = witnessLine(name, strings.Fields(t.lines[i])[2:])
		t.remove("witness", name+oldSuffix)
		t.remove("group", name)
	}
}

// Leave takes a cosigner out of every quorum. It stays in the roster until
// Dismiss, and so goes on signing for the verifiers whose policy needs it.
// quorum is as for Enrol.
func Leave(ctx context.Context, d datadir.Dir, name string, quorum int) error {
	return editPolicy(ctx, d, func(t *policyText) error {
		lines, err := t.keysOf(name)
		if err != nil {
			return err
		}
		if len(lines) > 1 {
			return fmt.Errorf("%s has two keys: end that rotation first", name)
		}
		i := t.find("cosigner", name)
		t.lines[i] = strings.Replace(t.lines[i], "cosigner", "leaving", 1)
		if !t.uncount(lines[0], quorum) {
			return fmt.Errorf("the policy's quorum is your own: take the witness %s out of its group, and write leaving for cosigner on its line", name)
		}
		return nil
	})
}

// Dismiss removes a cosigner from the policy. quorum is as for Enrol.
func Dismiss(ctx context.Context, d datadir.Dir, name string, quorum int) error {
	return editPolicy(ctx, d, func(t *policyText) error {
		if line := t.remove("leaving", name); line != nil {
			if formats.Role(line[2]) == formats.RoleWitness {
				t.remove("witness", name)
			}
			t.setQuorum(formats.Role(line[2]), quorumText(quorum))
			return nil
		}
		lines, err := t.keysOf(name)
		if err != nil {
			return err
		}
		for range lines[1:] {
			t.retire(name)
		}
		t.remove("cosigner", name)
		t.uncount(lines[0], quorum)
		if lines[0].Role == formats.RoleWitness {
			t.remove("witness", name)
		}
		return nil
	})
}

// uncount takes c out of the quorums. It reports false if c is a witness and the
// policy's quorum is the operator's own.
func (t *policyText) uncount(c formats.PolicyCosigner, quorum int) bool {
	t.setQuorum(c.Role, quorumText(quorum))
	if !slices.ContainsFunc(t.Cosigners, func(o formats.PolicyCosigner) bool { return o.Role == c.Role && o.Name != c.Name }) {
		t.remove("require", string(c.Role))
	}
	return c.Role != formats.RoleWitness || t.find("witness", c.Name) < 0 || t.regroup(quorumText(quorum), func(members []string) []string {
		return slices.DeleteFunc(members, func(m string) bool { return m == c.Name })
	})
}
