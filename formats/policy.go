package formats

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/note"
)

// A Policy is what a verifier trusts. Its file is c2sp.org/tlog-policy with
// these lines added:
//
//	cosigner NAME ROLE KEY [ISSUER...]    a ca line names the issuers that it speaks for
//	leaving NAME ROLE KEY [ISSUER...]     in the roster for the sake of older policies; counts for nothing
//	require ROLE all|any|none|N           how many of a role must sign; all by default
//	require own-ca                        answer only where the issuer's own CA signed
//	require chain                         good only with a checked path to an anchor
//	anchor ISSUER                         a key that chains, and other CRL signers, may lead to
//	min-rules N                           the lowest rules that the newest release may follow
//	max-age DURATION                      of a release; 3 days by default
//	min-retention DURATION                of blobs; for ever by default
//
// Lines with one NAME are keys of one cosigner, which counts once.
type Policy struct {
	Logs      []PolicyLog
	Witnesses []PolicyWitness
	Groups    []PolicyGroup
	Quorum    string // a witness, a group, or "none"

	Cosigners []PolicyCosigner // one for each key
	Leaving   []PolicyCosigner
	Require   map[Role]int // how many of each role must sign
	OwnCA     bool
	Chain     bool
	MinRules  uint64

	Anchors      []Issuer
	MaxAge       time.Duration
	MinRetention time.Duration // zero for ever
}

// defaultMaxAge is the age at which a release stops giving good answers.
const defaultMaxAge = 72 * time.Hour

// A PolicyLog is a key that may sign the checkpoints of the origin it names.
type PolicyLog struct {
	Verifier note.Verifier
	URL      string
}

// A PolicyWitness cosigns checkpoints.
type PolicyWitness struct {
	Name     string
	Verifier note.Verifier
	URL      string
}

// A PolicyGroup has witnessed a checkpoint once Threshold of its members have.
type PolicyGroup struct {
	Name      string
	Threshold int
	Members   []string
}

// A Role says what a cosigner checks before it signs a release.
type Role string

// The roles.
const (
	RoleCA      Role = "ca"
	RoleWitness Role = "witness"
	RoleAuditor Role = "auditor"
)

// Roles returns every role.
func Roles() []Role { return []Role{RoleCA, RoleWitness, RoleAuditor} }

// A PolicyCosigner is a key that signs releases, and whose it is.
type PolicyCosigner struct {
	Name    string
	Role    Role
	Key     CosignerKey
	Issuers []Issuer
}

// String returns the cosigner's line in a policy file.
func (c PolicyCosigner) String() string {
	line := fmt.Sprintf("cosigner %s %s %s", c.Name, c.Role, c.Key)
	for _, issuer := range c.Issuers {
		line += " " + issuer.String()
	}
	return line
}

// Cosigner returns the cosigner that holds key, which may be leaving, or nil.
func (p *Policy) Cosigner(key PublicKey) *PolicyCosigner {
	for _, list := range [][]PolicyCosigner{p.Cosigners, p.Leaving} {
		if i := slices.IndexFunc(list, func(c PolicyCosigner) bool { return c.Key.Key == key }); i >= 0 {
			return &list[i]
		}
	}
	return nil
}

// Witnessed reports whether cosignatures by the named witnesses meet the quorum.
func (p *Policy) Witnessed(names []string) bool {
	met := map[string]bool{"none": true}
	for _, name := range names {
		met[name] = true
	}
	for _, g := range p.Groups {
		n := 0
		for _, member := range g.Members {
			if met[member] {
				n++
			}
		}
		met[g.Name] = n >= g.Threshold
	}
	return met[p.Quorum]
}

// countByRole counts cosigners, and not their keys.
func countByRole(cosigners []PolicyCosigner) map[Role]int {
	count, counted := map[Role]int{}, make(map[string]bool, len(cosigners))
	for _, c := range cosigners {
		if !counted[c.Name] {
			counted[c.Name] = true
			count[c.Role]++
		}
	}
	return count
}

// CheckSigners returns an error unless signers, which are of the policy's
// Cosigners, meet the quorum of every role.
func (p *Policy) CheckSigners(signers []PolicyCosigner) error {
	count := countByRole(signers)
	for _, role := range Roles() {
		if count[role] < p.Require[role] {
			return fmt.Errorf("the policy needs %d %s signature(s), and it has %d", p.Require[role], role, count[role])
		}
	}
	return nil
}
