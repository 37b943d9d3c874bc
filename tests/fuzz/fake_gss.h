/* SPDX-License-Identifier: LGPL-3.0-or-later */
/* Seals that a fuzzer can forge, so that it reaches what lies behind them */

#ifndef FAKE_GSS_H
#define FAKE_GSS_H

/** Of a message that begins with this word */
#define FAKE_SIGNATURE(word) (~(uint32_t)(word))
#define FAKE_TOKEN 0x746f6b6e
/** Its first byte is its own length. */
#define FAKE_WRAP_HEADER 0x04000000

/** Counts the tokens, signatures and wrappings that were found good. */
extern int fake_gss_proofs;

#endif /* FAKE_GSS_H */
