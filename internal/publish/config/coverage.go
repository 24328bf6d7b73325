package config

import (
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

func checkKind(kind formats.Coverage) error {
	if kind != "" && kind != formats.CoverageCRL && kind != formats.CoverageList {
		return fmt.Errorf(`coverage %.30q is not "crl" or "list"`, string(kind))
	}
	return nil
}

func (c *Config) checkCoverage() error {
	for _, i := range c.Issuers {
		if err := checkKind(i.Coverage); err != nil {
			return err
		}
		switch life := i.Lifetime.Duration; {
		case i.Coverage == formats.CoverageCRL && i.Complete:
			return fmt.Errorf(`the [[issuer]] %s has coverage = "crl", which needs no certificates: take out complete`, i.Certificate)
		case life > 0 && life < time.Minute:
			return fmt.Errorf(`the lifetime of the [[issuer]] %s must be at least "1m", or "off"`, i.Certificate)
		}
	}
	return checkKind(c.Coverage)
}

// WithCoverage returns the template with one kind of coverage for every issuer.
func (t Template) WithCoverage(kind formats.Coverage) (Template, error) {
	return Template(fmt.Sprintf("coverage = %q\n", kind)) + t, checkKind(kind)
}
