/* Runs a sketch on a simulated Uno, and writes its serial output to standard output.
 * Usage: run SKETCH.elf live|fast SECONDS HERTZ PEAK_VOLTS [ORDER SHARE]...
 * Input k carries that wave around 2.5 V, k * 120 degrees behind.
 * `live` simulates first, closes standard error, and then sends each byte at its time, so that a busy computer does not
 * slow the board's clock. */
#include <math.h>
#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static avr_t *avr;
static int line, harmonics, sent;
static uint8_t bytes[1 << 20];
static double times[1 << 20];
static double hertz, peak, orders[64], shares[64];

static void convert(avr_irq_t *irq, uint32_t value, void *context) {
  for (int channel = 0; channel < 3; channel++) {
    double angle = 2 * M_PI * (hertz * avr->cycle / avr->frequency - channel / 3.0), wave = cos(angle);
    for (int at = 0; at < harmonics; at++) wave += shares[at] * cos(orders[at] * angle + at * at);
    double volts = fmin(fmax(2.5 + peak * wave, 0), 5);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0 + channel), lround(volts * 1000));
  }
}

static void transmit(avr_irq_t *irq, uint32_t value, void *context) {
  if (sent == sizeof bytes) exit(1);
  bytes[sent] = value;
  times[sent++] = (double)avr->cycle / avr->frequency;
}

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec * 1e-9;
}

int main(int count, char **arguments) {
  elf_firmware_t firmware;
  memset(&firmware, 0, sizeof firmware);
  hertz = atof(arguments[4]);
  peak = atof(arguments[5]);
  for (int at = 6; at + 1 < count; at += 2, harmonics++) {
    orders[harmonics] = atof(arguments[at]);
    shares[harmonics] = atof(arguments[at + 1]);
  }
  line = dup(1);
  dup2(2, 1);
  if (elf_read_firmware(arguments[1], &firmware)) return 1;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = 16000000;
  avr->vcc = avr->avcc = avr->aref = 5000;
  uint32_t flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), convert, NULL);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), transmit, NULL);
  avr_cycle_count_t cycles = atof(arguments[3]) * avr->frequency;
  while (avr->cycle < cycles && avr_run(avr) != cpu_Crashed) {}
  close(1);
  close(2);
  double began = now();
  for (int at = 0; at < sent; at++) {
    double ahead = times[at] - (now() - began);
    if (!strcmp(arguments[2], "live") && ahead > 0.002) usleep(ahead * 1e6);
    if (write(line, bytes + at, 1) != 1) break;
  }
  return 0;
}
