package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/files"
	"github.com/limelite-pki/limelite/internal/pki"
)

var errNoCertificate = errors.New("give a certificate, or --host")

func checkCommand() *cobra.Command {
	var db database
	var at clock
	var host string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check [--db DB] [--at T] (CERT | --host HOST:PORT) [ISSUER...]",
		Short: "Say whether a certificate is good, revoked or unknown",
		Long: `Say whether the first certificate is good, revoked or unknown, without making any
request. It is also revoked if a CA in its chain is. CERT may be a whole chain.
If it is - or left out, it is read from standard input.

With --host in place of CERT, it connects and checks the chain that the server
shows. It does not validate that chain.

The exit status is 0 for good, 1 for revoked and 3 for unknown.`,
		Example: `  limelite check server.pem intermediate.pem
  limelite check --host example.com:443
  openssl s_client -showcerts -connect example.com:443 </dev/null | limelite check
  curl -so /dev/null -w '%{certs}' https://example.com | limelite check`,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			connect := cmd.Flags().Changed("host")
			if !connect && len(args) == 0 {
				if f, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(f.Fd())) {
					return errNoCertificate
				}
				args = []string{"-"}
			}
			opened, err := db.open()
			if err != nil {
				return err
			}
			var chain []*pki.Certificate
			if connect {
				if chain, err = fetchChain(cmd.Context(), host, cmd.ErrOrStderr()); err != nil {
					return err
				}
			}
			if chain, err = appendChain(cmd, chain, args); err != nil {
				return err
			}
			answer, err := explain(opened, at.now(), chain)
			if err != nil {
				return err
			}
			if !asJSON {
				answer.print(cmd.OutOrStdout(), at.now())
			} else if err := printJSON(cmd.OutOrStdout(), answer); err != nil {
				return err
			}
			return map[client.Status]error{client.Revoked: exitFound, client.Unknown: exitUnknown}[answer.Status]
		},
	}
	cmd.Flags().StringVar(&host, "host", "", "check the certificate of the TLS server at `HOST:PORT`")
	db.register(cmd)
	at.register(cmd)
	jsonFlag(cmd, &asJSON)
	return cmd
}

// firstUpdate is the advice for a database that does not exist.
const firstUpdate = "run limelite update --policy FILE SOURCE, with the publisher's policy and its URL or public folder"

func (d *database) open() (*client.DB, error) {
	dir, err := d.path()
	if err != nil {
		return nil, err
	}
	db, err := client.Open(dir)
	if errors.Is(err, client.ErrNoDatabase) {
		err = fmt.Errorf("%w: %s", err, firstUpdate)
	}
	return db, err
}

// appendChain adds the certificates of paths. If chain is empty, the first has the leaf.
func appendChain(cmd *cobra.Command, chain []*pki.Certificate, paths []string) ([]*pki.Certificate, error) {
	for _, path := range paths {
		first := len(chain) == 0
		set, err := readCertificates(cmd, path, first)
		if err != nil {
			return nil, err
		}
		if len(set.Certificates) == 0 {
			return nil, fmt.Errorf("%s holds no certificate", path)
		}
		for _, skip := range set.Skipped {
			fmt.Fprintln(cmd.ErrOrStderr(), "skipped:", skip)
		}
		certificates := set.Certificates
		if !first && chain[0].IsCA && !slices.ContainsFunc(certificates, func(c *pki.Certificate) bool { return !c.IsLeaf() }) {
			return nil, fmt.Errorf("%s holds no issuer, and the answer would be about the CA before it: to check %[1]s, put it first", path)
		}
		if first {
			if certificates, err = set.Chain(); err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
			if certificates[0].IsCA && slices.ContainsFunc(certificates, (*pki.Certificate).IsLeaf) {
				return nil, fmt.Errorf("%s starts with a CA, and the answer would be about that: put the certificate to check first", path)
			}
		}
		chain = append(chain, certificates...)
	}
	return chain, nil
}

// readCertificates reads one argument. Only issuers may come in a folder.
func readCertificates(cmd *cobra.Command, path string, first bool) (*files.Set, error) {
	in, name := cmd.InOrStdin(), "standard input"
	if path != "-" {
		if info, err := os.Stat(path); err == nil && info.IsDir() && !first {
			return files.Read(cmd.Context(), path)
		}
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = f.Close() }()
		in, name = f, path
	}
	const limit = 64 << 20
	type result struct {
		data []byte
		err  error
	}
	// A read of standard input cannot be interrupted, so it is left behind.
	done := make(chan result, 1)
	go func() {
		data, err := io.ReadAll(io.LimitReader(in, limit+1))
		done <- result{data, err}
	}()
	select {
	case <-cmd.Context().Done():
		return nil, cmd.Context().Err()
	case read := <-done:
		switch {
		case read.err != nil:
			return nil, read.err
		case len(read.data) > limit:
			return nil, fmt.Errorf("%s is over 64 MiB, too large for a chain", name)
		case len(read.data) == 0 && path == "-":
			return nil, fmt.Errorf("standard input is empty: %w", errNoCertificate)
		}
		return files.Decode(name, read.data)
	}
}
