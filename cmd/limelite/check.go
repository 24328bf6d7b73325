package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/files"
)

func checkCommand() *cobra.Command {
	var db database
	var at clock
	var host string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check --db DB [--at T] CERT [ISSUER...]",
		Short: "Say whether a certificate is good, revoked or unknown",
		Long: `Say whether the first certificate is good, revoked or unknown, without making any
request. It is also revoked if a CA in its chain is. CERT may be a whole chain,
and - is standard input.

With --host in place of CERT, it connects and checks the chain that the server
shows. It does not validate that chain.

The exit status is 0 for good, 1 for revoked and 3 for unknown.`,
		Example: `  limelite check server.pem intermediate.pem
  limelite check --host example.com:443`,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var chain [][]byte
			subject := host
			switch {
			case host != "":
				chain, err = fetchChain(cmd.Context(), host, cmd.ErrOrStderr())
			case len(args) == 0:
				err = errors.New("give a certificate, or --host")
			default:
				subject = args[0]
			}
			if err != nil {
				return err
			}
			if chain, err = appendChain(cmd, chain, args); err != nil {
				return err
			}
			opened, err := db.open()
			if err != nil {
				return err
			}
			answer, err := opened.CheckDER(at.now(), chain...)
			if err != nil {
				return fmt.Errorf("%s: %w", subject, err)
			}
			if !asJSON {
				printAnswer(cmd.OutOrStdout(), answer)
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

func (d *database) open() (*client.DB, error) {
	dir, err := d.path()
	if err != nil {
		return nil, err
	}
	db, err := client.Open(dir)
	if errors.Is(err, client.ErrNoDatabase) {
		err = fmt.Errorf("%w: run limelite update", err)
	}
	return db, err
}

// appendChain adds the certificates of paths. If chain is empty, the first has the leaf.
func appendChain(cmd *cobra.Command, chain [][]byte, paths []string) ([][]byte, error) {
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
		if first {
			if certificates, err = set.Chain(); err != nil {
				return nil, fmt.Errorf("%s: %w", path, err)
			}
		}
		for _, c := range certificates {
			chain = append(chain, c.Raw)
		}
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
	data, err := io.ReadAll(io.LimitReader(in, limit+1))
	if err != nil {
		return nil, err
	} else if len(data) > limit {
		return nil, fmt.Errorf("%s is over 64 MiB, too large for a chain", name)
	}
	return files.Decode(name, data)
}

func printAnswer(w io.Writer, a client.Answer) {
	fmt.Fprint(w, a.Status)
	if a.Reason != "" {
		fmt.Fprintf(w, " (%s)", a.Reason)
	}
	fmt.Fprintf(w, " - %s; release %d, as of %s", a.Detail, a.Release, a.AsOf.Format(time.RFC3339))
	if a.SignedByCA != "" {
		fmt.Fprintf(w, ", signed by its CA %s", a.SignedByCA)
	} else if a.Status != client.Unknown {
		fmt.Fprint(w, ", not signed by its CA")
	}
	fmt.Fprintln(w)
}
