// Sends three analog inputs in the `binary` protocol of desktop-pmu (docs/reference/serial.md).
// For 16 MHz AVR boards such as the Uno, Nano and Mega. Inputs A0 to A2, biased to mid-scale.
//
// Each input is converted at 5556 S/s, low-pass filtered, and sent at 1389 S/s. Without the filter, harmonics above
// half of that rate would fold into the band. The rate is far from a multiple of 50 Hz and of 60 Hz.

#include <Arduino.h>

const uint32_t BAUD_RATE = 115200;
const uint8_t CHANNELS = 3;
const uint8_t OVERSAMPLING = 4;
const uint8_t FRAME_SAMPLES = 28;
const uint16_t FULL_SCALE = 1023;

// Timer 1 starts every conversion, so the channels are evenly spaced and their skew is exact.
// A slot is a whole number of ADC clocks (64 CPU clocks), or conversions would start with jitter. One takes 13.
const uint32_t SLOT_CLOCKS = 15 * 64;
const uint32_t SAMPLE_CLOCKS = SLOT_CLOCKS * CHANNELS * OVERSAMPLING;
const uint32_t RATE_MILLIHERTZ = (F_CPU * 1000ULL + SAMPLE_CLOCKS / 2) / SAMPLE_CLOCKS;
const uint32_t SKEW_NS = SLOT_CLOCKS * 1000000000ULL / F_CPU;

// The first half of a symmetric equiripple filter, in units of 1/32768. Its gain is 1 within 0.01 % from 45 to 65 Hz,
// and within 0.5 % up to 420 Hz. From 760 Hz it is under 0.1 %.
const uint8_t TAPS = 56;
const int16_t HALF_FILTER[TAPS / 2] = {
  -5, -26, -26, -21, 9, 64, 101, 106, 52, -53, -184, -269, -243, -75,
  196, 467, 594, 454, 22, -589, -1135, -1310, -852, 330, 2095, 4080, 5801, 6801,
};
// The newest conversions of each input. Indices wrap, so the length is a power of two.
const uint8_t RING = 64;

struct __attribute__((packed)) Frame {
  uint8_t sync[2], version, channels, bits, samples;
  uint32_t counter, rate_millihertz, skew_ns;
  uint8_t check;
  uint16_t counts[FRAME_SAMPLES * CHANNELS];
};

volatile uint16_t rings[CHANNELS][RING];
// How many times all inputs have been converted, modulo 256.
volatile uint8_t scans = 0;
// One frame is filled while the other is sent.
Frame frames[2];
const uint8_t *sending = nullptr;
uint8_t sent_bytes;

// This is the only interrupt, so nothing delays a conversion. It keeps the last result, and starts the next.
ISR(TIMER1_COMPA_vect) {
  static uint8_t channel = 0;
  uint16_t count = ADC;
  uint8_t next = channel + 1 == CHANNELS ? 0 : channel + 1;
  ADMUX = _BV(REFS0) | next;
  ADCSRA |= _BV(ADSC);
  rings[channel][scans % RING] = count;
  if (next == 0) scans++;
  channel = next;
}

// Returns false if the line is too slow. The frame is then overwritten, and the counter shows the loss.
bool start_sending(Frame &frame, uint32_t counter) {
  if (sending) return false;
  frame.counter = counter;
  frame.check = 0;
  uint8_t sum = 0;
  sending = reinterpret_cast<const uint8_t *>(&frame);
  for (uint8_t at = 0; at < offsetof(Frame, counts); at++) sum += sending[at];
  frame.check = -sum;
  sent_bytes = 0;
  return true;
}

// The port is polled, because its interrupts would delay conversions. The CRC follows the frame.
void send_if_free() {
  static uint32_t crc;
  if (!sending || !(UCSR0A & _BV(UDRE0))) return;
  if (sent_bytes == 0) crc = 0xFFFFFFFFUL;
  if (sent_bytes < sizeof(Frame)) {
    UDR0 = sending[sent_bytes];
    crc ^= sending[sent_bytes];
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320UL : crc >> 1;
  } else {
    UDR0 = ~crc;
    crc >>= 8;
  }
  if (++sent_bytes == sizeof(Frame) + sizeof crc) sending = nullptr;
}

// Of the TAPS conversions from `first` on.
uint16_t filtered(const volatile uint16_t *ring, uint8_t first) {
  // The filter would round off a clipped top. A sample at a rail therefore stays there, for the host to see.
  for (uint8_t at = (TAPS - OVERSAMPLING) / 2; at < (TAPS + OVERSAMPLING) / 2; at++) {
    uint16_t count = ring[(uint8_t)(first + at) % RING];
    if (count == 0 || count == FULL_SCALE) return count;
  }
  int32_t sum = 1L << 14;
  for (uint8_t at = 0, last = first + TAPS - 1; at < TAPS / 2; at++, first++, last--) {
    int16_t pair = ring[first % RING] + ring[last % RING];
    sum += (int32_t)pair * HALF_FILTER[at];
    if (UCSR0A & _BV(UDRE0)) send_if_free();  // The line has little time to spare.
  }
  int16_t count = (sum * 2) >> 16;
  return constrain(count, 1, (int16_t)FULL_SCALE - 1);
}

void setup() {
  for (Frame &frame : frames) frame = {{0xA5, 0x5A}, 1, CHANNELS, 10, FRAME_SAMPLES, 0, RATE_MILLIHERTZ, SKEW_NS, 0, {}};
  TIMSK0 = 0;  // The millis() interrupt would delay conversions.
  UCSR0A = _BV(U2X0);
  UBRR0 = (F_CPU / 4 / BAUD_RATE - 1) / 2;
  UCSR0B = _BV(TXEN0);
  UDR0 = 0;  // simavr shows the port as free only after a first byte. The host skips it.
  ADMUX = _BV(REFS0);
  // The first conversion takes longer than a slot.
  ADCSRA = _BV(ADEN) | _BV(ADSC) | _BV(ADPS2) | _BV(ADPS1);
  while (ADCSRA & _BV(ADSC)) {}
  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS10);
  OCR1A = SLOT_CLOCKS - 1;
  TCNT1 = 0;
  TIFR1 = _BV(OCF1A);
  TIMSK1 = _BV(OCIE1A);
}

void loop() {
  static uint8_t first = OVERSAMPLING, channel = 0, place = 0, filling = 0;
  static uint32_t counter = 0;
  send_if_free();
  if ((int8_t)(scans - first) < (int8_t)TAPS) return;
  frames[filling].counts[place++] = filtered(rings[channel], first);
  if (++channel < CHANNELS) return;
  channel = 0;
  first += OVERSAMPLING;
  if (place < FRAME_SAMPLES * CHANNELS) return;
  place = 0;
  if (start_sending(frames[filling], counter)) filling ^= 1;
  counter += FRAME_SAMPLES;
}
