// Package policyfile edits the policy in a data folder, and keeps its comments and
// its order.
package policyfile

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/internal/logread/public"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

// witnessGroup is the group that enrolment keeps up to date. An operator who
// names another quorum keeps that one by hand.
const witnessGroup = "witnesses"

// A policyText is a policy file being edited, with its comments and order kept.
type policyText struct {
	*formats.Policy // as it was before the edit
	lines           []string
}

// find returns the index of the first line that starts with words, or -1.
func (t *policyText) find(words ...string) int {
	return slices.IndexFunc(t.lines, func(line string) bool {
		f := strings.Fields(line)
		return len(f) >= len(words) && slices.Equal(f[:len(words)], words)
	})
}

// remove deletes the line that starts with words, and returns its fields.
func (t *policyText) remove(words ...string) []string {
	i := t.find(words...)
	if i < 0 {
		return nil
	}
	f := strings.Fields(t.lines[i])
	t.lines = slices.Delete(t.lines, i, i+1)
	return f
}

func (t *policyText) insertBeforeQuorum(line string) {
	t.lines = slices.Insert(t.lines, t.find("quorum"), line)
}

// setQuorum sets how many of a role must sign, unless quorum is empty.
func (t *policyText) setQuorum(role formats.Role, quorum string) {
	if quorum != "" {
		t.remove("require", string(role))
		t.lines = append(t.lines, "require "+string(role)+" "+quorum)
	}
}

// regroup rewrites the witness group after a change to its members. It reports
// false if the policy's quorum is the operator's own.
func (t *policyText) regroup(quorum string, change func(members []string) []string) bool {
	if t.Quorum != "none" && t.Quorum != witnessGroup {
		return false
	}
	threshold, members := "all", []string(nil)
	if old := t.remove("group", witnessGroup); old != nil {
		threshold, members = old[2], old[3:]
	}
	if quorum != "" {
		threshold = quorum
	}
	line := "quorum none"
	if members = change(members); len(members) > 0 {
		t.insertBeforeQuorum(strings.Join(append([]string{"group", witnessGroup, threshold}, members...), " "))
		line = "quorum " + witnessGroup
	}
	t.lines[t.find("quorum")] = line
	return true
}

// editPolicy rewrites the policy, unless the result would not parse.
func editPolicy(ctx context.Context, d datadir.Dir, edit func(*policyText) error) error {
	unlock, err := durable.Lock(ctx, filepath.Join(string(d), ".policy.lock"))
	if err != nil {
		return err
	}
	defer unlock()
	p, data, err := datadir.ReadPolicy(d.PolicyPath())
	if err != nil {
		return err
	}
	if data, err = text.Decode(data); err != nil {
		return err
	}
	t := &policyText{p, strings.Split(strings.TrimRight(string(data), "\n"), "\n")}
	if err := edit(t); err != nil {
		return fmt.Errorf("%s: %w", d.PolicyPath(), err)
	}
	data = []byte(strings.Join(t.lines, "\n") + "\n")
	if _, err := formats.ParsePolicy(data); err != nil {
		return fmt.Errorf("%s is unchanged, since it would not be valid: %w", d.PolicyPath(), err)
	}
	return durable.Step(ctx, "policy", func() error { return durable.Write(d.PolicyPath(), data, 0o644) })
}

// RequireRules raises the policy's min-rules to version, and reports whether it was lower.
func RequireRules(ctx context.Context, d datadir.Dir, version uint64) (raised bool, _ error) {
	err := editPolicy(ctx, d, func(t *policyText) error {
		if raised = t.MinRules < version; raised {
			t.remove("min-rules")
			t.lines = append(t.lines, fmt.Sprint("min-rules ", version))
		}
		return nil
	})
	return raised, err
}

// AddAnchors adds anchors to the policy.
func AddAnchors(ctx context.Context, d datadir.Dir, anchors []formats.Issuer) error {
	return editPolicy(ctx, d, func(t *policyText) error {
		for _, a := range anchors {
			if !slices.Contains(t.Anchors, a) {
				t.lines = append(t.lines, "anchor "+a.String())
			}
		}
		return nil
	})
}

// Enrol adds a cosigner to the policy after checking its proof of possession.
// A quorum above zero becomes the number of its role that must sign. Enrol
// reports false if it added a witness that the policy's quorum leaves out.
func Enrol(ctx context.Context, d datadir.Dir, c keys.Card, quorum int) (counted bool, err error) {
	if err := checkCard(c); err != nil {
		return false, err
	}
	counted = true
	err = editPolicy(ctx, d, func(t *policyText) error {
		for _, other := range slices.Concat(t.Cosigners, t.Leaving) {
			if other.Name == c.Name || other.Key.Key == c.Key.Key {
				return fmt.Errorf("the cosigner %s has that name or key already: to replace its key, use cosigner rotate", other.Name)
			}
		}
		if c.Role == formats.RoleWitness {
			t.insertBeforeQuorum(fmt.Sprintf("witness %s %s %s", c.Name, c.WitnessKey, c.URL))
			counted = t.regroup(quorumText(quorum), func(members []string) []string { return append(members, c.Name) })
		}
		t.lines = append(t.lines, c.PolicyCosigner.String())
		t.setQuorum(c.Role, quorumText(quorum))
		return nil
	})
	return counted, err
}

// checkCard returns an error unless the card is ready to be enrolled.
func checkCard(c keys.Card) error {
	if _, err := bls.ParsePublicKey(c.Key.Key, c.Key.Proof); err != nil {
		return fmt.Errorf("the key of the cosigner %q: %w", c.Name, err)
	}
	if err := text.CheckName(c.Name); err != nil {
		return err
	}
	switch {
	case !slices.Contains(formats.Roles(), c.Role):
		return fmt.Errorf("the role %q of the cosigner %s is not ca, witness or auditor", c.Role, c.Name)
	case strings.ContainsFunc(c.WitnessKey, unicode.IsSpace):
		return fmt.Errorf("the checkpoint key of the cosigner %s has white space in it", c.Name)
	case (c.Role == formats.RoleCA) != (len(c.Issuers) > 0):
		return errors.New("a CA, and only a CA, needs --issuer for each issuer that it speaks for")
	case (c.Role == formats.RoleWitness) != (c.URL != ""):
		return errors.New("a witness, and only a witness, needs --url")
	case c.URL != "":
		return public.CheckURL(c.URL)
	}
	return nil
}

func quorumText(quorum int) string {
	if quorum == 0 {
		return ""
	}
	return strconv.Itoa(quorum)
}
