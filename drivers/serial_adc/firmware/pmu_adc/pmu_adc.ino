// Sends three analog inputs in the `binary` protocol of desktop-pmu (docs/serial.md).
// For 16 MHz AVR boards such as the Uno, Nano and Mega. Inputs A0 to A2, biased to mid-scale.

#include <Arduino.h>

const uint32_t BAUD = 115200;
const uint32_t SAMPLE_RATE = 1000;
const uint8_t CHANNELS = 3;
const uint8_t FRAME_SAMPLES = 20;

// Timer 1 starts every conversion, so the channels are evenly spaced and their skew is exact.
// A slot is a whole number of ADC clocks (64 CPU clocks), or conversions would start with jitter.
const uint32_t SLOT_CLOCKS = (F_CPU / SAMPLE_RATE / CHANNELS + 32) / 64 * 64;
const uint32_t RATE_MILLIHERTZ = (F_CPU * 1000ULL + SLOT_CLOCKS * CHANNELS / 2) / (SLOT_CLOCKS * CHANNELS);
const uint32_t SKEW_NS = SLOT_CLOCKS * 1000000000ULL / F_CPU;

struct __attribute__((packed)) Header {
  uint8_t sync[2], version, channels, bits, samples;
  uint32_t counter, rate_millihertz, skew_ns;
  uint8_t check;
};

volatile uint16_t frames[2][FRAME_SAMPLES * CHANNELS];
volatile uint32_t ready_counter;
// The frame that is waiting or being sent, or -1.
volatile int8_t ready = -1;

ISR(TIMER1_COMPA_vect) { ADCSRA |= _BV(ADSC); }

ISR(ADC_vect) {
  static uint8_t filling = 0, place = 0, channel = 0;
  static uint32_t counter = 0;
  frames[filling][place] = ADC;
  channel = channel + 1 == CHANNELS ? 0 : channel + 1;
  ADMUX = _BV(REFS0) | channel;
  if (++place < FRAME_SAMPLES * CHANNELS) return;
  place = 0;
  // If the line is too slow, this frame is overwritten, and the counter shows the loss.
  if (ready < 0) {
    ready_counter = counter;
    ready = filling;
    filling ^= 1;
  }
  counter += FRAME_SAMPLES;
}

uint32_t send(const volatile void *data, uint16_t length, uint32_t crc) {
  for (uint16_t at = 0; at < length; at++) {
    uint8_t value = static_cast<const volatile uint8_t *>(data)[at];
    Serial.write(value);
    crc ^= value;
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320UL : crc >> 1;
  }
  return crc;
}

void setup() {
  Serial.begin(BAUD);
  TIMSK0 = 0;  // The millis() interrupt would delay conversions.
  ADMUX = _BV(REFS0);
  ADCSRA = _BV(ADEN) | _BV(ADIE) | _BV(ADPS2) | _BV(ADPS1);
  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS10);
  OCR1A = SLOT_CLOCKS - 1;
  TCNT1 = 0;
  TIMSK1 = _BV(OCIE1A);
}

void loop() {
  if (ready < 0) return;
  Header header = {{0xA5, 0x5A}, 1, CHANNELS, 10, FRAME_SAMPLES, ready_counter, RATE_MILLIHERTZ, SKEW_NS, 0};
  uint8_t sum = 0;
  for (uint8_t at = 0; at < sizeof header; at++) sum += reinterpret_cast<uint8_t *>(&header)[at];
  header.check = -sum;
  uint32_t crc = send(&header, sizeof header, 0xFFFFFFFFUL);
  crc = ~send(frames[ready], sizeof frames[0], crc);
  ready = -1;
  send(&crc, sizeof crc, 0);
}
